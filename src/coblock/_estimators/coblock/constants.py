"""CoBlock's tuning values, with their reasons. Those for speed alone are in `schedule.py`."""

# Preprocessing

SUBSAMPLE_EDGES, SUBSAMPLE_LIMIT, SUBSAMPLE_NODES = 2**16, 2**19, 32
"""The edges for about 1% of error in a dispersion; the most with hubs; the least nodes."""

LIGHT_PAIRS, LIGHT_VARIANCE = 1.25, 1.5
"""Weights are taken as counts if their second moments are within these ratios of Poisson ones."""

WEIGHT_SKEW = 1.6
"""The largest mean of x² over the squared mean of x that the power transform may leave."""

OUTLIER_DISPERSION, OUTLIER_CAP = 5.0, 0.25
"""A full table's empty cells are outliers. Its dispersion is their share times this, at least."""

ACTIVITY_NODES, ACTIVITY_LAYERS, ACTIVITY_AXES = 2048, 64, 16
"""The largest table of degrees by layer, and how many of its axes communities may explain."""

ACTIVITY_CAP = 2.0
"""A node's χ² counts up to so many medians, so that a few hubs do not silence all the others."""

ACTIVITY_EXPONENT = 1.15
"""Leaving out the leading axes understates an overdispersion. This power makes up for that."""

EXCLUSIVE_LAYERS = 1.1
"""Up to so many layers a node, each layer has nodes of its own, and activity only names it."""

APART = 4.0
"""The standard errors by which a layer's design effect must differ, as thin layers are many."""

NOTABLE_RATIO, SAME_FACTORS = 1.2, 1.05
"""Smaller design effects are not worth a second scaling, nor closer factors a weight an edge."""

FLOAT32_DISPERSION = 0.02
"""Below it, float32 would lose the variance beside a table's mean."""

# The model

TABLE_CELLS, EDGES_A_CELL = 2**19, 16
"""Layers are pooled until all tables have so many cells, or one for so many edges."""

LEAST_POOLS, EDGES_A_POOL = 64, 32
"""Beyond so many layers, they are also pooled until each table has so many edges to go by."""

MOST_FILL = 0.75
"""A 0/1 cell of mean p has the dispersion 1 − p. Estimates of p are rough, so they stop here."""

WEAK_PRIOR_COUNT = 10.0
"""In warm-up, α + E is capped here, so that one edge moves its own rate by a tenth."""

DIVERGENCE_PENALTY = 0.01
"""Dispersions are estimates. Without this margin, enough nodes turn their error into structure."""

LABEL_SMOOTHING = 0.5
"""The pseudo-count with which a known label may turn up in another label's community."""

ATTRIBUTE_GAIN, FOLDS, ATTRIBUTE_SAMPLE = 3.0, 10, 2**14
"""Attributes count at a Bayes factor of e³ = 20, cross-fitted in folds, on so many nodes."""

VARIANCE_GRID = 1, 1.2, 1.5, 2, 3, 5, 10, 30, 100, 1e3, 1e4
"""An attribute's χ² over that of noise. It is finest near 1, where shrinkage changes most."""

MIXTURE_STEPS, LINE_SEARCH_STEPS, REWEIGHTINGS = 30, 12, 3
"""Steps of EM for a mixture's shares; of √2 for τ; of sparse PCA. More change next to nothing."""

# The search

FINE_COMMUNITIES, FINE_AXES, FINE_MATVECS = 48, 24, 7
"""The fine start, its eigenvectors and their cost. On real networks, more gained nothing."""

COARSE_AXES = 48
"""Any number of clear communities stay apart in so many eigenvectors, as in a random projection."""

FEW_COMMUNITIES = 4, 2
"""Further starts for a faint network, whose noise spare communities would fit first."""

FEW_ASKED = 12
"""Beyond a given K of this, such starts cost more than they gain."""

KMEANS_STEPS = 5
"""The steps of K-means for a start whose spare communities make up for its mistakes."""

KMEANS_STEPS_WITHOUT_SPARES = 20
"""The steps where a community that K-means has lost stays lost."""

START_SMOOTHING = 0.1
"""The share of a node's first responsibility that is spread evenly."""

THIN_LAYERS = 0.2
"""The mean excess degree within a layer below which the layers' sum is embedded first."""

THIN_PAIRS = 4.0
"""Where a node has this many pairs within layers, those count half as much in a blend."""

OUTLIER_ANGLE = 0.25
"""Eigenpairs are accurate enough once their residuals are below this share of the gap."""

OUTLIER_GAP = 3.0
"""Eigenvalues are outliers if their gap to the rest is this many times the spread of the rest."""

START_GROWTH = 1.4
"""A start takes enough products for this signal-to-noise ratio. The ELBO needs about 1.7."""

RESIDUAL_GROWTH = 2.4
"""A search of the residual takes enough products for this signal-to-noise ratio."""

EDGE_RISE = 0.02
"""The share to which the edge of a spectrum's bulk is known."""

EDGE_NOISE = 3.0
"""Among few nodes that share is larger: this multiple of 1 / √n."""

PARTNER_STEPS = 2
"""The steps of subspace iteration that fit one side's eigenvectors to the other's."""

MIXED_COST = 0.8
"""Halves that tell this share of what their labels cost are worth a split on all edges."""

NEAR_COST = 1.5
"""A merge that loses under this multiple of what it saves is tried with sweeps after it."""

SAME_OPTIMUM = 1e-2
"""ELBOs within this share of each other are taken for one optimum, which is screened once."""

DISCOUNTED_ACTIVITY = 0.5
"""Below this weight, activity takes eigenvectors that it does not deserve."""

ALIKE = 0.5
"""If sending and receiving correlate so well, a second label a node is not worth trying."""

STEP = 0.7
"""Damping where nodes are each other's neighbours, who could otherwise swap labels for ever."""

QUICK_SWEEPS, FINE_SWEEPS, FAINT_SWEEPS = 2, 5, 20
"""Warm-up: to see if a start is saturated; for a fine start or a split; for a faint network."""

LAST_SWEEPS = 3
"""The most sweeps after the search, which leave labels as `predict` would give them."""

TOLERANCE = 2e-4
"""The gain, in nats a node, below which sweeps have converged."""

WARM_UP_TOLERANCE, ROUGH_TOLERANCE, FINAL_TOLERANCE, CONFIDENT_TOLERANCE = 5, 10, 0.1, 50
"""Its multiples: in warm-up; between moves; at the end; where one sweep dwarfs all that follow."""

ROUGH_SHARE = 1e-3
"""Between moves, sweeps also end once they gain less than this share of the ELBO."""

CONFIDENT_ENTROPY = 0.1
"""The nats of entropy a node below which other starts would find the same communities."""

EIGENGAP = 0.8
"""An eigenvalue within this ratio of the second is a sign of a further community."""

TIE = 1e-4
"""ELBOs tie if they differ by less than this share, and by less than their labels' costs do."""

MERGE_PATIENCE = 2
"""How many points on a path of merges may lose in a row before the rest is given up."""

NEW_OPTIMUM, SPLIT_GAIN = 1.0, 0.002
"""Fewer nats are the same optimum found again. A smaller share of the ELBO ends the splits."""

MERGE_SAMPLE = 2048
"""The nodes from which a merge's change in KL divergence is estimated before it is made."""

# The level and the reading

FEW_LEAVES, SEPARATION = 6, 4.0
"""So few communities are shown as they are; more, if most merges lose so many times their gain."""

LEVEL_SHARPNESS, LEVEL_WINDOW = 60, 1.25
"""A level that scores 1% less has half the weight in their mean. The best so near it is shown."""

LAZINESS = 0.25
"""The chance that the tree's random walk stays put. More would hide groups that avoid their own."""

LEVEL_SWEEPS = 2
"""More sweeps let a coarse level drift toward halving its largest community."""

OTHER_GROUPS, OTHER_SHARE = 5, 0.5
"""The other reading is named if so few of its groups have this share of the evidence."""

SAME_GROUPS = 0.2
"""From this NMI on, the two readings are not told apart. Two cuts of three groups have 0.27."""

ACTIVITY_SHARE = 0.25
"""Activity is signal once it holds this share of the information within the layers."""

MOVERS_MINORITY, MOVERS_RESIDUAL = 2.0, 0.1
"""A community is movers if ones so many times its size explain all but this share, by layer."""

PRIOR_MOVERS, PRIOR_NODES = 0.5, 20
"""Beforehand, a layer is taken to have so many movers among so many nodes."""
