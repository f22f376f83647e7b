"""The terms that a report's reader may not know."""

from epidraws.report.contents import Contents
from epidraws.report.page import Section

_OF_ANY_REPORT = (
    "A draw is one possible set of values for all that is uncertain. The model is run once for "
    "each, and a result is the mean over the draws.",
    "A 95% interval holds the middle 95% of the draws. It leaves out any uncertainty that the "
    "model does not describe, such as whether its assumptions hold.",
)
_OF_A_FIT = (
    "The prior is what was believed before the data were seen, and the posterior is what is "
    "believed after. A vague prior leaves the answer to the data.",
)
_OF_A_META_ANALYSIS = (
    "A study's shrunken estimate is its own, pulled towards the others by the model. The pooled "
    "estimate is that of the median study.",
)
_OF_A_DECISION = (
    "An incremental cost-effectiveness ratio (ICER) is the extra cost of one strategy over "
    "another, for each extra unit of effect. The threshold is the most that would be paid for one.",
    "Net monetary benefit is the effect valued at the threshold, less the cost. The preferred "
    "strategy has the highest.",
    "A strategy is dominated if another costs no more and gives no less. It is extendedly "
    "dominated if a more effective one has a lower ICER. The others form the frontier.",
    "The expected value of perfect information (EVPI) is the most that research could be worth. It "
    "is for the same people as the costs are. The EVPPI is the same for research on one input.",
)


def terms_section(contents: Contents) -> Section:
    section = Section("Terms")
    kinds = {fit.kind for fit in contents.fits.values()}
    section.add_list(
        [
            *_OF_ANY_REPORT,
            *(_OF_A_FIT if contents.diagnostics.chains else ()),
            *(_OF_A_META_ANALYSIS if "meta_analysis" in kinds else ()),
            *(_OF_A_DECISION if contents.decision is not None else ()),
        ]
    )
    return section
