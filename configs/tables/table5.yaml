# Table 5: up to 200 countries. By default the test uses M2 up to 20 countries and M1 beyond, as the article does.
model: multi-country
solver: accelerated
basis: ordinary
tolerance: paper
cases:   # the largest first, so that no core idles at the end
  - {parameters.N: 200, degree: 1, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 200, degree: 1, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 200, degree: 1, regression: rls-tsvd, kappa: 1e7, integration: M1, T: 2000}
  - {parameters.N: 200, degree: 1, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 2000}

  - {parameters.N: 100, degree: 1, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 100, degree: 1, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 100, degree: 1, regression: rls-tsvd, kappa: 1e7, integration: M1, T: 1000}
  - {parameters.N: 100, degree: 1, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}

  - {parameters.N: 20, degree: 2, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 20, degree: 2, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 20, degree: 2, regression: rls-tsvd, kappa: 1e7, integration: M1, T: 1000}
  - {parameters.N: 20, degree: 2, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}

  - {parameters.N: 10, degree: 2, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 10, degree: 2, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 10, degree: 2, regression: rls-tsvd, kappa: 1e7, integration: M2, T: 1000}
  - {parameters.N: 10, degree: 2, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}

  - {parameters.N: 8, degree: 2, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 8, degree: 2, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 8, degree: 2, regression: rls-tsvd, kappa: 1e7, integration: M2, T: 1000}
  - {parameters.N: 8, degree: 2, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}

  - {parameters.N: 6, degree: 3, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 6, degree: 3, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 6, degree: 3, regression: rls-tsvd, kappa: 1e7, integration: M2, T: 1000}
  - {parameters.N: 6, degree: 3, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}

  - {parameters.N: 4, degree: 4, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 4, degree: 4, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 4, degree: 4, regression: rls-tsvd, kappa: 1e7, integration: M2, T: 1000}
  - {parameters.N: 4, degree: 4, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}

  - {parameters.N: 2, degree: 5, regression: rlad-dp, eta: 1e-5, integration: M1, T: 1000}
  - {parameters.N: 2, degree: 5, regression: rls-tikhonov, eta: 1e-5, integration: MC(1), T: 10000}
  - {parameters.N: 2, degree: 5, regression: rls-tsvd, kappa: 1e7, integration: M2, T: 1000}
  - {parameters.N: 2, degree: 5, regression: rls-tikhonov, eta: 1e-5, integration: Q(1), T: 1000}
