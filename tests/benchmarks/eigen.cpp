// The paper's online update in Eigen, with fixed sizes and nothing on the heap.
// Like ours, it weighs the five inputs that the candidates share only once.

#include <algorithm>

#include <Eigen/Dense>

namespace {

constexpr int inputs = 6, neurons = 64, ring = 8, candidates = 11;
using Neurons = Eigen::Matrix<double, neurons, 1>;
using Columns = Eigen::Matrix<double, neurons, ring>;
using Row = Eigen::Array<double, inputs + 1, 1>;  // x, then the target

struct {
    Eigen::Matrix<double, neurons, inputs> a;
    Eigen::Matrix<double, neurons, neurons> P0;
    Neurons beta0;
    Row low, high;
} model;

Neurons logistic(const Neurons &sums)
{
    const auto y = sums.array();
    const Eigen::Array<double, neurons, 1> even = 120 + 12 * y.square();
    return (even - y * (60 + y.square())) / (2 * even);
}

Row scaled(const double *pair)
{
    return ((Row::Map(pair) - model.low) / (model.high - model.low)).max(0).min(1);
}

template <bool cached>
void run(const double *pairs, int count, const double *soi, int place, double *predicted)
{
    Columns H1t = Columns::Zero(), A = Columns::Zero();
    Eigen::Matrix<double, ring, 1> T1 = Eigen::Matrix<double, ring, 1>::Zero();
    const double span = model.high[inputs] - model.low[inputs];
    const double soi_span = model.high[place] - model.low[place];

    for (int k = 0; k < count; k++) {
        const Row last = scaled(pairs + (k ? k - 1 : count - 1) * (inputs + 1));
        const int slot = k % ring;
        H1t.col(slot) = logistic(model.a.lazyProduct(last.head<inputs>().matrix()));
        T1[slot] = last[inputs];
        if (cached)
            A.col(slot).noalias() = model.P0 * H1t.col(slot);
        else
            A.noalias() = model.P0 * H1t;
        Eigen::Matrix<double, ring, ring> system = H1t.transpose().lazyProduct(A);
        system.diagonal().array() += 1;  // the inverse of W1
        const Eigen::Matrix<double, ring, 1> z =
            system.llt().solve(T1 - H1t.transpose().lazyProduct(model.beta0));
        const Neurons beta1 = model.beta0 + A.lazyProduct(z);

        Row now = scaled(pairs + k * (inputs + 1));
        now[place] = 0;
        const Neurons shared = model.a.lazyProduct(now.head<inputs>().matrix());
        for (int i = 0; i < candidates; i++) {
            const double x = std::clamp((soi[i] - model.low[place]) / soi_span, 0.0, 1.0);
            const double t = logistic(shared + x * model.a.col(place)).dot(beta1);
            predicted[k * candidates + i] = model.low[inputs] + span * t;
        }
    }
}

}  // namespace

extern "C" void load(const double *a, const double *P0, const double *beta0, const double *low,
                     const double *high)
{
    model = {decltype(model.a)::Map(a), decltype(model.P0)::Map(P0), Neurons::Map(beta0),
             Row::Map(low), Row::Map(high)};
}

extern "C" void walk(int cached, const double *pairs, int count, const double *soi, int place,
                     double *predicted)
{
    (cached ? run<true> : run<false>)(pairs, count, soi, place, predicted);
}
