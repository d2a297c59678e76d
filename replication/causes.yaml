# Why each miss, or each cell that only the paper solved, came out as it did. A cell is
# [table, panel, column, degrees]. The figures are from the cell's own spec, with the change that the text names.
One singular value on the edge of the cut:
  why: |
    With κ = 1e6, the thirteenth term of 21 is kept or cut according to the sample. Over seeds 0 to 9, nine samples
    keep 12 terms, with mean errors from -6.91 to -7.05. One keeps 13 and gives -7.65, beside the printed -7.64.
  cells:
    - [table1, LS-SVD / RLS-TSVD, larger regularization, [5]]

Marginal utility is far from a polynomial:
  why: |
    With γ = 10, marginal utility varies by a factor of 8.6 along a simulation. A polynomial in levels fits it poorly
    in the tails, which gives our large maxima, and at degree 1 lets the test path explode. Under RLS-TSVD, `damped`
    gives the same errors as `accelerated`, and seeds 1 to 4 do little better, so neither the solver nor the sample is
    the cause. With `form: exponential` and `regressors: logs`, degree 5 reaches -8.36 and a maximum of -6.67. Minimizing
    the largest error directly (`python -m replication.literal`) leaves it about ten times the printed one or more. We
    cannot tell how the published maxima come to be almost equal to their means.
  cells:
    - [table3, gamma=10 marginal-utility ordinary, RLS-Tikhonov, [1, 2, 3, 4, 5]]
    - [table3, gamma=10 marginal-utility ordinary, RLS-TSVD, [1, 2, 3, 4, 5]]
    - [table3, gamma=10 marginal-utility ordinary, RLAD-DP, [1, 2, 3, 4, 5]]

The printed penalty of Table 4 limits accuracy:
  why: |
    We use the printed η = 1e-6, and its bias is larger than the published errors. With η = 1e-10 the ordinary basis gives
    -6.81, -7.87 and -7.92 at degrees 3 to 5. With η = 1e-8 the Hermite basis gives -8.90 at degree 5; at the printed η,
    `damped` gives -7.99 too, and seeds 1 to 4 give -7.71 to -8.01.
  cells:
    - [table4, ordinary, RLS-Tikhonov, [3, 4, 5]]
    - [table4, hermite, RLS-Tikhonov, [5]]

Monte Carlo noise in a short sample:
  why: |
    The polynomial fits the noise of the integration rule, and is then poor or explosive where the test path leaves the
    solving sample. Which cells this strikes depends on the draw: each of these is solved, within the bands, under at
    least one of seeds 1 to 6.
  cells:
    - [nber16708-table1, MC(1), T=300, [2]]
    - [nber16708-table1, MC(1), T=3000, [4, 5]]
    - [nber16708-table1, MC(30), T=300, [3, 4]]
    - [nber16708-table1, MC(3000), T=30, [3]]
    - [nber16708-table1, MC(3000), T=300, [3, 5]]

Five noisy observations a coefficient:
  why: |
    Thirty countries have 1,891 coefficients each, fitted without a penalty to 10,000 one-draw expectations. The
    iteration converges, but the policy explodes on the test sample, as it does with seeds 1 and 2. With T = 100,000 the
    same case is solved.
  cells:
    - [nber16708-table4, N=30, MC(1) T=10000, [2]]

LAD on one-draw expectations:
  why: |
    LAD passes through as many points as it has coefficients, and under MC(1) each of those carries a large error. The
    iteration can keep moving from one set of points to another, and then reaches `max_iterations` with steps above the
    tolerance. The paper has a dash in one such cell too: Case VI at degree 5, with marginal utility at γ = 10.
  cells:
    - [nber15296-table4, gamma=10 marginal-utility, Case V, [4, 5]]

Truncation of a polynomial for marginal utility:
  why: |
    κ = 1e6 cuts 4 of the 21 terms, at a cost that depends on the sample. Seed 0 then converges to an unstable policy,
    and gives -2.99 with nothing cut. Seeds 1, 2, 4 and 5 give mean errors from -2.93 to -3.25, and seed 3 is unstable
    with or without the cut.
  cells:
    - [nber15296-table4, gamma=10 marginal-utility, Case VII, [5]]
