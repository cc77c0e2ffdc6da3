"""Y. Liu and J. Zhang, Journal of Mechanical Design, 2021, section 4."""

STUDIES = {
    "liu-energy": ("Liu: the MPC against separate controllers", f"{__name__}.energy"),
    "liu-budget": ("Liu: the trip's energy beside the paper's", f"{__name__}.budget"),
    "liu-pack": ("Liu: the duct's modes, pre-cooling and the networks", f"{__name__}.pack"),
}
