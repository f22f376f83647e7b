"""The three trees of the gonorrhoea study, for 100,000 draws of every input."""

import time

from measure import in_new_process, run

import epidraws as ed
from epidraws.trees import Tree


def child() -> dict[str, float]:
    times, evaluate = [], Tree.evaluate

    def timed(tree: Tree, **settings):
        started = time.perf_counter()
        result = evaluate(tree, **settings)
        for name in ("qalys_lost", "cost", "total_qalys_lost", "total_cost"):
            result[name]
        times.append(time.perf_counter() - started)
        return result

    timed.__wrapped__, timed.__annotations__ = evaluate, evaluate.__annotations__
    Tree.evaluate = timed
    ed.run("gonorrhoea", draws=100_000, progress=False)
    return {"seconds": sum(times)}


def main() -> None:
    own = in_new_process(__file__)
    print("| | seconds | peak GB |\n| --- | --- | --- |")
    print(
        f"| the three trees: QALYs lost and costs, by subgroup and in all | {own['seconds']:.2f} | "
        "|"
    )
    print(
        f"| the whole process, with sampling and summaries | {own['wall']:.1f} | "
        f"{own['peak_gb']:.2f} |"
    )


if __name__ == "__main__":
    run(main, child)
