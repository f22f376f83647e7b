"""The works that a report's methods may cite, numbered in the order in which they are cited."""

WORKS = {
    "ceac": "Fenwick E, Claxton K, Sculpher M. Representing uncertainty: the role of "
    "cost-effectiveness acceptability curves. Health Econ 2001;10:779-87.",
    "cheers": "Husereau D, Drummond M, Augustovski F, et al. Consolidated Health Economic "
    "Evaluation Reporting Standards 2022 (CHEERS 2022) statement: updated reporting guidance for "
    "health economic evaluations. BMJ 2022;376:e067975.",
    "cox": "Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187-220.",
    "dic": "Spiegelhalter DJ, Best NG, Carlin BP, van der Linde A. Bayesian measures of model "
    "complexity and fit. J R Stat Soc B 2002;64:583-639.",
    "evppi": "Strong M, Oakley JE, Brennan A. Estimating multiparameter partial expected value of "
    "perfect information from a probabilistic sensitivity analysis sample: a nonparametric "
    "regression approach. Med Decis Making 2014;34:311-26.",
    "evsi": "Strong M, Oakley JE, Brennan A, Breeze P. Estimating the expected value of sample "
    "information using the probabilistic sensitivity analysis sample: a fast, nonparametric "
    "regression-based method. Med Decis Making 2015;35:570-83.",
    "exact_likelihood": "Stijnen T, Hamza TH, Özdemir P. Random effects meta-analysis of event "
    "outcome in the framework of the generalized linear mixed model with applications in sparse "
    "data. Stat Med 2010;29:3046-67.",
    "flexsurv": "Jackson CH. flexsurv: a platform for parametric survival modeling in R. "
    "J Stat Softw 2016;70(8).",
    "gelman_rubin": "Gelman A, Rubin DB. Inference from iterative simulation using multiple "
    "sequences. Stat Sci 1992;7:457-72.",
    "hmc": "Neal RM. MCMC using Hamiltonian dynamics. In: Handbook of Markov Chain Monte Carlo. "
    "Chapman and Hall/CRC; 2011.",
    "imis": "Raftery AE, Bao L. Estimating and projecting trends in HIV/AIDS generalized epidemics "
    "using incremental mixture importance sampling. Biometrics 2010;66:1162-73.",
    "li": "Li Y. Epidemiological and economic evaluation of disease burden in the United States: "
    "data, models, and applications. Doctoral dissertation, Harvard T.H. Chan School of Public "
    "Health; 2020.",
    "network": "Dias S, Sutton AJ, Ades AE, Welton NJ. Evidence synthesis for decision making 2: a "
    "generalized linear modeling framework for pairwise and network meta-analysis of randomized "
    "controlled trials. Med Decis Making 2013;33:607-17.",
    "nuts": "Hoffman MD, Gelman A. The No-U-Turn sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. J Mach Learn Res 2014;15:1593-623.",
    "p_splines": "Eilers PHC, Marx BD. Flexible smoothing with B-splines and penalties. Stat Sci "
    "1996;11:89-121.",
    "panel": "Kalbfleisch JD, Lawless JF. The analysis of panel data under a Markov assumption. "
    "J Am Stat Assoc 1985;80:863-71.",
    "power_scaling": "Kallioinen N, Paananen T, Bürkner PC, Vehtari A. Detecting and diagnosing "
    "prior and likelihood sensitivity with power-scaling. Stat Comput 2024;34:57.",
    "pymc": "Abril-Pla O, Andreani V, Carroll C, et al. PyMC: a modern, and comprehensive "
    "probabilistic programming framework in Python. PeerJ Comput Sci 2023;9:e1516.",
    "rhat": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, "
    "and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Anal "
    "2021;16:667-718.",
    "royston_parmar": "Royston P, Parmar MKB. Flexible parametric proportional-hazards and "
    "proportional-odds models for censored survival data, with application to prognostic "
    "modelling and estimation of treatment effects. Stat Med 2002;21:2175-97.",
    "smc": "Del Moral P, Doucet A, Jasra A. Sequential Monte Carlo samplers. J R Stat Soc B "
    "2006;68:411-36.",
    "ukpds": "Clarke PM, Gray AM, Briggs A, et al. A model to estimate the lifetime health "
    "outcomes of patients with type 2 diabetes: the United Kingdom Prospective Diabetes Study "
    "(UKPDS) Outcomes Model (UKPDS no. 68). Diabetologia 2004;47:1747-59.",
    "weighted_bootstrap": "Newton MA, Raftery AE. Approximate Bayesian inference with the weighted "
    "likelihood bootstrap. J R Stat Soc B 1994;56:3-48.",
}


class Citations:
    """Call it with a key of `WORKS` for the mark that cites that work, such as "[2]"."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __call__(self, work: str) -> str:
        return f"[{self._numbers.setdefault(work, len(self._numbers) + 1)}]"

    @property
    def references(self) -> list[str]:
        return [WORKS[work] for work in self._numbers]
