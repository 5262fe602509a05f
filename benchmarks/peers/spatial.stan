// The spatial model of Korley (2026), equation 1, for subjects with equally many visits.
//
// form 1 (centred) and 2 (non-centred) sample every latent variable, as the paper does.
// form 3 (marginal) integrates b and u out by hand, and draws the maps afterwards.
// All three use sufficient statistics where they can, and the eigenvectors of the graph.
data {
  int<lower=1, upper=3> form;
  int subjects;
  int visits;
  int regions;
  int terms;
  matrix[subjects, terms] mean_x;  // each subject's means over their visits
  matrix[subjects, regions] mean_y;
  matrix[terms + regions, terms + regions] between;  // a root of those means' cross-product
  matrix[terms + regions, terms + regions] within;  // and of that of the visits about them
  vector[regions] values;  // inv(D - rho W) = vectors diag(1 / (1 - rho values)) vectors'
  matrix[regions, regions] vectors;
}
transformed data {
  int latent = form == 3 ? 0 : subjects;
  real least_rho = 1 / values[1];
}
parameters {
  real<lower=0> sigma;
  real<lower=0> sigma_b;
  real<lower=0> tau_u;
  real<lower=least_rho, upper=1> rho;
  matrix[terms, regions] beta;
  vector[latent] level;
  matrix[latent, regions] modes;
}
model {
  vector[regions] mode_sd = tau_u * inv_sqrt(1 - rho * values);
  sigma ~ cauchy(0, 2.5);
  sigma_b ~ cauchy(0, 2.5);
  tau_u ~ cauchy(0, 2.5);
  to_vector(beta) ~ normal(0, 10);
  target += -dot_self(to_vector(within[:, (terms + 1):] - within[:, :terms] * beta)) / (2 * sigma^2)
            - subjects * (visits - 1) * regions * log(sigma);
  if (form == 3) {
    matrix[regions, regions] root = cholesky_decompose(add_diag(
      tcrossprod(diag_post_multiply(vectors, mode_sd)) + sigma_b^2, sigma^2 / visits));
    target += -dot_self(to_vector(mdivide_left_tri_low(
                 root, (between[:, (terms + 1):] - between[:, :terms] * beta)'))) / 2
              - subjects * sum(log(diagonal(root)));
  } else {
    matrix[subjects, regions] lasting;
    if (form == 1) {
      level ~ normal(0, sigma_b);
      for (k in 1:regions) col(modes, k) ~ normal(0, mode_sd[k]);
      lasting = rep_matrix(level, regions) + modes * vectors';
    } else {
      level ~ std_normal();
      to_vector(modes) ~ std_normal();
      lasting = rep_matrix(sigma_b * level, regions) + modes * diag_post_multiply(vectors, mode_sd)';
    }
    to_vector(mean_y) ~ normal(to_vector(mean_x * beta + lasting), sigma / sqrt(visits));
  }
}
generated quantities {
  matrix[subjects, regions] u;
  {
    matrix[regions, regions] loading = diag_post_multiply(vectors, tau_u * inv_sqrt(1 - rho * values));
    if (form == 3) {
      matrix[regions, regions] field = tcrossprod(loading);
      matrix[regions, regions] gain = mdivide_left_spd(add_diag(field + sigma_b^2, sigma^2 / visits), field);
      matrix[regions, regions] left = field - field * gain;
      matrix[subjects, regions] white = to_matrix(normal_rng(rep_vector(0, subjects * regions), 1), subjects, regions);
      u = (mean_y - mean_x * beta) * gain + white * cholesky_decompose((left + left') / 2)';
    } else {
      u = modes * (form == 1 ? vectors : loading)';
    }
  }
}
