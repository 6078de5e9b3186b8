"""CoBlock's main tuning values, with their reasons.

Those for speed alone are in `schedule.py`. A number that is part of one formula stands in that.
"""

# Preprocessing

SUBSAMPLE_EDGES = 2**16
"""The edges in the subsample, which give a dispersion to about 1%."""
SUBSAMPLE_LIMIT = 2**19
"""The most edges in the subsample, where a few hubs have most of the edges."""
SUBSAMPLE_NODES = 32
"""The fewest nodes in the subsample."""

LIGHT_PAIRS = 1.25
"""Weights are taken as counts only if Σ w (w − 1) is within this ratio of its Poisson value."""
LIGHT_VARIANCE = 1.5
"""Weights are taken as counts only if their χ² is within this ratio of its Poisson value."""

WEIGHT_SKEW = 1.6
"""The largest ratio of mean(x²) to mean(x)² that the power transform may leave."""

OUTLIER_DISPERSION = 5.0
"""In a nearly dense layer, the few zero cells act as outliers.

So its dispersion is at least min(5 × the fraction of zero cells, `OUTLIER_CAP`).
"""
OUTLIER_CAP = 0.25
"""The largest value of that lower bound."""

ACTIVITY_NODES = 2048
"""The most nodes in the table of degrees by layer from which activity's dispersion is estimated."""
ACTIVITY_LAYERS = 64
"""The most layers in that table. More are pooled."""
ACTIVITY_VECTORS = 16
"""The most principal components of that table that are put down to communities, and not to noise.
"""

ACTIVITY_CAP = 2.0
"""A node's χ² is winsorised at this multiple of the median, so that a few hubs do not dominate."""

ACTIVITY_EXPONENT = 1.15
"""The power that corrects the overdispersion, which dropping the leading components understates."""

EXCLUSIVE_LAYERS = 1.1
"""With at most this many layers per node, each layer has its own nodes, so activity is ignored."""

APART = 4.0
"""The standard errors by which a layer's design effect must differ to get its own value.

It is high because there may be many thin layers.
"""

NOTABLE_RATIO = 1.2
"""A design effect or dispersion below this is treated as absent."""
SAME_FACTORS = 1.05
"""Layers' factors within this ratio become one factor, which saves storing a weight per edge."""

FLOAT32_DISPERSION = 0.02
"""Below this dispersion, float32 would lose a layer's variance beside its mean."""

# The model

TABLE_CELLS = 2**19
"""Layers are pooled if their block tables together would have more cells than this."""
EDGES_A_CELL = 16
"""A large network may instead have one cell for this many edges."""

LEAST_POOLS = 64
"""Up to this many layers are never pooled for being thin."""
EDGES_A_POOL = 32
"""Beyond that, layers are pooled until a mean pool has this many edges."""

MOST_FILL = 0.75
"""The cap on a 0/1 cell's estimated mean p, whose dispersion 1 − p would otherwise near zero."""

WEAK_PRIOR_COUNT = 10.0
"""In warm-up sweeps, α + E is capped here, so one edge can move its block's rate by a tenth."""

DIVERGENCE_PENALTY = 0.01
"""The extra weight on the KL term.

Without it, an error in a dispersion becomes spurious communities once there are enough nodes.
"""

LABEL_SMOOTHING = 0.5
"""The pseudo-count with which a known label may occur in another label's community."""

ATTRIBUTE_GAIN = 3.0
"""Attributes are used once they predict the edges by this many nats, a Bayes factor of 20."""
FOLDS = 10
"""The folds in which attributes are cross-fitted."""
ATTRIBUTE_SAMPLE = 2**14
"""The most nodes on which the attributes' weight τ is fitted."""

VARIANCE_GRID = 1, 1.2, 1.5, 2, 3, 5, 10, 30, 100, 1e3, 1e4
"""The grid for the ratio of an attribute's χ² to that of noise.

It is finest near 1, where shrinkage changes most.
"""

MIXTURE_STEPS = 30
"""The EM steps that fit the weights of a mixture. More change next to nothing."""
LINE_SEARCH_STEPS = 12
"""The most factors of √2 by which the line search moves τ."""
REWEIGHTINGS = 3
"""The rounds of sparse PCA in a start from attributes."""

# The search

FINE_COMMUNITIES = 48
"""The communities of the fine start. On real networks, more gained nothing."""
FINE_VECTORS = 24
"""The eigenvectors of the fine start."""
FINE_MATVECS = 7
"""The operator products for each block of those eigenvectors."""

COARSE_VECTORS = 48
"""The most eigenvectors of a coarse start.

Any number of well-separated communities stay apart in 48 dimensions, as under a random projection.
"""

FEW_COMMUNITIES = 4, 2
"""The sizes of further starts for a weak signal, where spare communities would fit the noise."""
FEW_ASKED = 12
"""Those starts are skipped if the given K is larger than this, as they cost more than they gain."""

KMEANS_STEPS = 5
"""The K-means steps for a start whose spare communities make up for its mistakes."""
KMEANS_STEPS_WITHOUT_SPARES = 20
"""The K-means steps for a start without spare communities, where a lost one stays lost."""

START_SMOOTHING = 0.1
"""The share of a node's initial responsibility that is spread evenly over all communities."""

THIN_LAYERS = 0.2
"""The mean excess degree within a layer below which the layers' sum is embedded first."""

THIN_PAIRS = 4.0
"""At this many within-layer pairs per node, the blend gives the layers' sum twice the weight."""

OUTLIER_ANGLE = 0.25
"""A start's eigenpairs are accurate enough once their residuals are this share of the eigengap."""

OUTLIER_GAP = 3.0
"""Eigenvalues are outliers if their gap to the rest is this many times the spread of the rest."""

START_GROWTH = 1.4
"""A start takes enough products to find a signal-to-noise ratio this low. The ELBO needs about 1.7.
"""

RESIDUAL_GROWTH = 2.4
"""A search of the residual takes enough products to find a signal-to-noise ratio this low."""

EDGE_RISE = 0.02
"""The relative error of the estimated upper edge of a spectrum's bulk."""
EDGE_NOISE = 3.0
"""Among few nodes that error is larger: this multiple of 1 / √n."""

PARTNER_STEPS = 2
"""The steps of subspace iteration that derive one side's eigenvectors from the other's."""

MIXED_COST = 0.8
"""A sample's two halves justify a split on all edges if they gain this share of their label cost.
"""

NEAR_COST = 1.5
"""A merge that loses less than this multiple of what it saves is tried with sweeps after it."""

SAME_OPTIMUM = 1e-2
"""ELBOs within this share of each other are taken for one optimum, which is screened once."""

DISCOUNTED_ACTIVITY = 0.5
"""Below this β, activity is so overdispersed that it may occupy leading eigenvectors."""

ALIKE = 0.5
"""If sending and receiving profiles correlate this well, a second label per node is not tried."""

STEP = 0.7
"""The damped step size of an E step on a one-mode network, whose labels could otherwise oscillate.
"""

QUICK_SWEEPS = 2
"""The warm-up sweeps that show whether a start is saturated."""
FINE_SWEEPS = 5
"""The warm-up sweeps after a fine start or a split."""
FAINT_SWEEPS = 20
"""The most warm-up sweeps for a network with a low signal-to-noise ratio."""
LAST_SWEEPS = 3
"""The most sweeps after the search, which bring the labels near those that `predict` gives."""

TOLERANCE = 2e-4
"""The gain in nats per node below which sweeps have converged."""
WARM_UP_TOLERANCE = 5
"""The multiple of `TOLERANCE` in warm-up."""
ROUGH_TOLERANCE = 10
"""The multiple between moves."""
FINAL_TOLERANCE = 0.1
"""The multiple at the end of the search."""
CONFIDENT_TOLERANCE = 50
"""The multiple at the end of a large, confident fit, where one sweep gains nearly everything."""

ROUGH_SHARE = 1e-3
"""Between moves, sweeps also end once they gain less than this share of the ELBO."""

CONFIDENT_ENTROPY = 0.1
"""The mean entropy of a node's label, in nats, below which a fit is confident."""

EIGENGAP = 0.8
"""An unused eigenvalue above this share of the second one is a sign of a further community."""

TIE = 1e-4
"""Two ELBOs tie if they differ by less than this share, and by less than their KL terms do."""

MERGE_PATIENCE = 2
"""A path of merges is abandoned after the ELBO has fallen this many times in a row."""

NEW_OPTIMUM = 1.0
"""A restart or split that gains fewer nats than this has found the same optimum again."""
SPLIT_GAIN = 0.002
"""Splitting ends once it gains less than this share of the ELBO without its KL term."""

MERGE_SAMPLE = 2048
"""The nodes from which a merge's change in the KL term is estimated before it is made."""

# The degree null

LEFT_BY_CHANCE = 0.75
"""Strata of degree take up to a quarter of the evidence of communities whose ties differ."""
DOUBTFUL_LEFT = 0.25
"""Below this share, a larger subsample decides. In a dense network the first has few strata."""
LEAST_LEFT = 0.05
"""Strata are too coarse to tell a smaller share of the evidence from none."""
LEAST_TIE_SHARE = 0.1
"""Ties show more than activity only if their evidence is this share of the labels' cost.

Labels that activity leaves open are fitted to the noise in the ties, which gains a little.
"""

# The reported level, and the choice of `layer_activity`

FEW_LEAVES = 6
"""An unsaturated fit with at most this many communities is flat, and is reported as it is."""
SEPARATION = 4.0
"""A larger one is flat if its median merge loses this many times what it saves."""

LEVEL_SHARPNESS = 60
"""The power of the scores that weights the mean level: a score 1% lower has about half the weight.
"""
LEVEL_WINDOW = 1.25
"""The best level within this ratio of that mean is reported."""

KEPT_SCORE = 0.9
"""A warm start keeps the earlier communities if they score this share of a fresh level's score."""
NEWCOMERS = 0.25
"""A branch is a new community if it has under this multiple of the usual share of earlier nodes."""
HEIR_SHARE = 0.2
"""A community inherits a number only with over this share of the nodes that had it and are left."""

LAZINESS = 0.25
"""The chance that the tree's random walk stays put. More would hide disassortative communities."""

LEVEL_SWEEPS = 2
"""The sweeps that refine a coarse level. More let it drift toward halving its largest community."""

OTHER_GROUPS = 5
"""The warning about the other `layer_activity` looks for partitions of up to this many groups."""
OTHER_SHARE = 0.5
"""Such a partition needs this share of the chosen setting's evidence."""
SAME_GROUPS = 0.2
"""Its NMI with the reported labels must be below this. Two 2-way cuts of three groups have 0.27."""

ACTIVITY_SHARE = 0.25
"""Activity is signal once it holds this share of the information that lies within the layers."""

ERA_CORRELATION = 0.5
"""Communities may be eras if their activity correlates so well from one layer to the next."""

MOVERS_MINORITY = 2.0
"""A community may consist of movers between communities that are this many times its size."""
MOVERS_RESIDUAL = 0.1
"""It does if its best matches by layer lose under this share of what its best single match does."""

PRIOR_MOVERS = 0.5
"""The pseudo-count of movers in the estimate of a layer's share of movers."""
PRIOR_NODES = 20
"""The pseudo-count of nodes in that estimate."""

REPORTED_VECTORS = 7
"""The fewest columns of the reported embedding when K is chosen, unless `max_clusters` is lower."""
FOLDING_STEPS = 100
"""The most EM steps that find a row's shares of the communities."""
FOLDING_TOLERANCE = 2e-3
"""The largest change of a row's shares at which those steps stop."""
FOLDING_RESPONSIBILITY = 0.01
"""A column's responsibilities below this are left out of those steps, to keep the counts sparse."""
FOLDING_PRIOR = 0.1
"""The edges that a row is taken to have beyond its own, which have the shares of all rows."""
