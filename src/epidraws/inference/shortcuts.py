"""The quicker routes to a posterior than NUTS, as a fit records them and its diagnostics say."""

# The attribute of a fit's statistics that names its shortcut. A fit by NUTS has none.
SHORTCUT = "shortcut"
HMC = "hmc"
QUADRATURE = "quadrature"

DESCRIPTIONS = {
    HMC: "Hamiltonian Monte Carlo about a normal approximation",
    QUADRATURE: "quadrature",
}
