"""Paths, the folders of caches, safe writes and versions, under one import."""

from epidraws.core.cache_folders import provide_cache_folders
from epidraws.core.csv_files import as_text, write_csv
from epidraws.core.paths import AnyPath, as_path, bundled_file, file_stem
from epidraws.core.safe_writes import files_by_writer, replacing_folder
from epidraws.core.versions import FORMAT_VERSION, package_versions

__all__ = [
    "FORMAT_VERSION",
    "AnyPath",
    "as_path",
    "as_text",
    "bundled_file",
    "file_stem",
    "files_by_writer",
    "package_versions",
    "provide_cache_folders",
    "replacing_folder",
    "write_csv",
]
