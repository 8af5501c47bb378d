// Arnason-Schwarz, everything by state and time: survive, then move; conditional on the first state.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(histories);
  DATA_IVECTOR(first);
  DATA_IVECTOR(end);
  DATA_VECTOR(counts);
  DATA_INTEGER(states);
  PARAMETER_VECTOR(beta);  // S[time, state], p[time, state], psi[time, origin, other state], row-major

  int intervals = histories.cols() - 1, block = states * intervals, next_psi = 2 * block;
  Type one = 1;
  // From an origin, alive at a destination and seen or missed there; or dead.
  array<Type> seen(states, states, intervals), missed(states, states, intervals), dies(states, intervals);
  for (int t = 0; t < intervals; t++) {
    vector<Type> logit_p = beta.segment(block + t * states, states), p = invlogit(logit_p);
    for (int from = 0; from < states; from++) {
      Type survival = invlogit(beta(t * states + from));
      vector<Type> odds(states);
      for (int to = 0; to < states; to++) odds(to) = to == from ? one : exp(beta(next_psi++));
      Type scale = survival / odds.sum();
      dies(from, t) = one - survival;
      for (int to = 0; to < states; to++) {
        seen(from, to, t) = scale * odds(to) * p(to);
        missed(from, to, t) = scale * odds(to) * (one - p(to));
      }
    }
  }

  // Constant zeros never reach the tape. Studies this short need no rescaling.
  parallel_accumulator<Type> nll(this);
  vector<Type> alive(states), next(states);
  for (int i = 0; i < histories.rows(); i++) {
    int last = end(i);
    while (!histories(i, last)) last--;
    Type dead = 0;
    alive.setZero();
    alive(histories(i, first(i)) - 1) = one;
    for (int t = first(i); t < end(i); t++) {
      int before = histories(i, t), event = histories(i, t + 1);
      next.setZero();
      for (int from = before ? before - 1 : 0; from < (before ? before : states); from++) {
        if (t >= last) dead += alive(from) * dies(from, t);
        if (event) next(event - 1) += alive(from) * seen(from, event - 1, t);
        else for (int to = 0; to < states; to++) next(to) += alive(from) * missed(from, to, t);
      }
      alive = next;
    }
    nll -= counts(i) * log(alive.sum() + dead);
  }
  return nll;
}
