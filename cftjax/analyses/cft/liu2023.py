"""Published results for a 250 × 250 × 12 mm square CFT. Pairs are (fc, fy) in MPa.

M. Liu, T. Nishimura and M. Kido (2023), Strain distribution of the cross-section at the simple
superposed strength of concrete filled square steel tubular section (in Japanese).
"""

FC = (36, 60, 90, 120)

# Table 3: the limit of n, by fy and then by each of FC.
AXIAL_LIMIT = {
    235: (0.53, 0.49, 0.46, 0.43),
    325: (0.56, 0.52, 0.48, 0.46),
    385: (0.57, 0.53, 0.50, 0.47),
    440: (0.58, 0.54, 0.51, 0.48),
    700: (0.60, 0.57, 0.54, 0.52),
}

# Eq. 23 by fy, rounded down.
WIDTH_THICKNESS_LIMIT = {235: 70, 325: 60, 385: 55, 440: 51, 700: 41}

# Section 3(2)a: within the range of the Recommendations.
WEB_YIELDS = ((36, 235), (60, 235), (60, 325), (60, 385), *((90, y) for y in (235, 325, 385, 440)))
CONCRETE_PAST_ALLOWABLE_AT_N_ZERO = ((36, 325), (36, 385), (36, 440), (60, 440))
SUPERPOSED_OVER_ELASTIC = {(60, 235): 1.03, (90, 235): 1.17, (90, 325): 1.01}
TENSION_RATIO_BOUND = 1.05
N_AT_FIRST_TENSION_YIELD = {(36, 235): 0.02}

# Sections 3(2)a and b: the largest size of a ratio over all n.
LARGEST_RATIO = {
    ("steel_c_ratio", 90, 235): 1.83,
    ("steel_c_ratio", 120, 235): 2.11,
    ("steel_t_ratio", 120, 235): 1.10,
    ("concrete_ratio", 36, 700): 2.90,
}

# Section 3(2)b: the range of n in which the concrete is past its peak strain.
N_PAST_PEAK = {(60, 700): (0.05, 0.85), (90, 700): (0.1, 0.5), (120, 700): (0.2, 0.4)}
