// Cormack-Jolly-Seber with logit(phi) = a + b x and constant p, from each animal's sufficient statistics.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(covariate);
  DATA_IVECTOR(known_alive);  // intervals between the first capture and the last
  DATA_IVECTOR(unseen);       // occasions after the last capture
  DATA_SCALAR(recaptures);
  DATA_SCALAR(misses);
  DATA_INTEGER(closed_form);
  PARAMETER_VECTOR(beta);  // a, b, logit(p)

  Type one = 1, p = invlogit(beta(2)), q = one - p, log_q = log(q);
  parallel_accumulator<Type> nll(this);
  nll -= recaptures * log(p) + misses * log_q;
  for (int i = 0; i < covariate.size(); i++) {
    Type phi = invlogit(beta(0) + beta(1) * covariate(i)), log_phi = log(phi);
    Type dies = one - phi, missed = phi * q;
    Type chi = one;  // the probability of never being seen again
    if (closed_form && unseen(i) > 3) {
      Type limit = dies / (one - missed);
      chi = limit + (one - limit) * exp(Type(unseen(i)) * (log_phi + log_q));
    } else {
      for (int t = 0; t < unseen(i); t++) chi = dies + missed * chi;
    }
    nll -= Type(known_alive(i)) * log_phi + log(chi);
  }
  return nll;
}
