"""The three trees of the gonorrhoea study, for 100,000 draws of every input."""

import time

from measure import in_new_process, run

import epidraws as ed
from epidraws.trees import Tree


def child() -> dict[str, float]:
    """Run the study, and time only what its trees do."""
    times = []
    evaluate = Tree.evaluate

    def timed(tree: Tree, **settings):
        started = time.perf_counter()
        result = evaluate(tree, **settings)
        for name in ("qalys_lost", "cost", "total_qalys_lost", "total_cost"):
            result[name]  # A quantity is worked out only when it is asked for.
        times.append(time.perf_counter() - started)
        return result

    # A study reads the signature and the annotations of the method that it calls.
    timed.__wrapped__ = evaluate
    timed.__annotations__ = evaluate.__annotations__
    Tree.evaluate = timed
    ed.run("gonorrhoea", draws=100_000, progress=False)
    return {"seconds": sum(times)}


def main() -> None:
    measured = in_new_process(__file__)
    seconds, wall, peak_gb = measured["seconds"], measured["wall"], measured["peak_gb"]
    print("| | seconds | peak GB |\n| --- | --- | --- |")
    print(f"| the three trees: QALYs lost and costs, by subgroup and in all | {seconds:.2f} | |")
    print(f"| the whole process, with sampling and summaries | {wall:.1f} | {peak_gb:.2f} |")


if __name__ == "__main__":
    run(main, child)
