"""The order of a report, which goes from the answer back to the checks of it."""

from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import quoted_list, warn
from epidraws.inference.fit import Fit
from epidraws.report import analysis_sections, sections
from epidraws.report.answer import answer_of
from epidraws.report.cheers import cheers_table
from epidraws.report.contents import Contents
from epidraws.report.convergence import convergence_section, convergence_warning
from epidraws.report.decision_section import decision_section
from epidraws.report.methods import methods_of
from epidraws.report.model_section import model_section
from epidraws.report.page import Report, Section
from epidraws.report.references import Citations
from epidraws.report.terms import terms_section
from epidraws.report.wording import without_code

# At the top of the page. The part's own section has them all.
_MOST_WARNINGS_A_PART = 2


def report_of(contents: Contents) -> Report:
    """The report. Its figures are not drawn yet."""
    _warn_of_unused_units(contents)
    wording, cite = contents.wording, Citations()
    paragraphs = methods_of(contents, cite)
    references = [f"{number}. {work}" for number, work in enumerate(cite.references, 1)]
    checklist = _checklist_section(contents, cite)
    methods = Section("Methods")
    for paragraph in paragraphs:
        methods.add_text("paragraph", paragraph)
    methods.add_text("heading", "References")
    methods.add_list(cite.references, numbered=True)

    page = [sections.results_section(contents)]
    if contents.decision is not None:
        page.append(decision_section(contents.decision, wording))
    page += analysis_sections.sections_of(contents.analyses, wording)
    parts = [
        sections.parts_section("Projections", contents.projections, contents),
        sections.parts_section("Estimates", contents.fits, contents),
    ]
    # With no results of the study's own, those of its parts are the results.
    model = model_section(contents)
    page += [model, *parts] if any(section.blocks for section in page) else [*parts, model]
    page += [methods, sections.checks_section(contents)]
    if contents.diagnostics.chains:
        page.append(convergence_section(contents.diagnostics, wording, contents.fits))
    page += [checklist, terms_section(contents)]

    return Report(
        contents.title,
        contents.description,
        answer_of(contents),
        _warnings(contents),
        page,
        wording,
        methods="\n\n".join([*paragraphs, "\n".join(references)]),
    )


def _warn_of_unused_units(contents: Contents) -> None:
    """A misspelt name would leave a result without its unit."""
    names = {*contents.quantities}
    for part in contents.parts:
        names |= {
            name for quantity in part.quantities for name in (quantity, f"{part.name}.{quantity}")
        }
    if contents.model is not None:
        names |= {*contents.model._definition.runner.inputs}
    if unused := [name for name in contents.wording.units if name not in names]:
        warn(f"The units name {quoted_list(unused)}, which is no result, quantity or input.")


def _warnings(contents: Contents) -> list[str]:
    """For the top of the page: any failure to converge, every caveat, and each part's warnings."""
    warnings = [convergence_warning(contents.diagnostics), contents.every_caveat]
    for part in contents.parts:
        if isinstance(part, Fit | ArrayResult):
            first_warnings = part._record.warnings[:_MOST_WARNINGS_A_PART]
            label = contents.wording.label(part.name)
            warnings += [f"{label}: {without_code(text)}" for text in first_warnings]
    for name, fit in contents.fits.items():
        left_out = fit._record.left_out if fit.kind == "incidence" else None
        if left_out and left_out.most_events:
            sentence = left_out.sentence(fit._record.unit)
            warnings.append(f"{contents.wording.label(name)}: {sentence}")
    return warnings


def _checklist_section(contents: Contents, cite: Citations) -> Section:
    section = Section("CHEERS 2022")
    if contents.decision is not None:
        section.add_text(
            "paragraph",
            f"Many journals ask for this checklist with an economic evaluation {cite('cheers')}. A "
            "run can answer only some of its items, and most of those only in part.",
        )
        section.add_table(cheers_table(contents, cite), "The 28 items of CHEERS 2022")
    return section
