// The passes over the edges that are made only once. These kernels have a thread for each edge.

// Transposing takes three steps. A slot is a (layer, member), which becomes a group. Its number is
// layer * n_members + member, or with `keys` the last place at which they have that number.
struct Slots {
  i64 n_members;
  const i64* keys;
  i64 n_keys;

  __device__ i64 of(i64 layer, int member) const {
    const i64 key = layer * n_members + member;
    return keys ? count_up_to(keys, n_keys, key) - 1 : key;
  }
};

UNTYPED KERNEL count_slots(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<int> members,
                           i64 n_members, In<i64> keys, i64 n_keys, Out<int> counts) {
  const i64 edge = thread_number(first);
  if (edge >= stop) return;
  const i64 layer = run_at<&Run::first_edge>(runs, n_runs, edge).layer;
  atomicAdd(counts + Slots{n_members, keys, n_keys}.of(layer, members[edge]), 1);
}

// Each edge takes the next place in its slot's group, so their order in it is arbitrary.
template <typename W>
KERNEL move_edges(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<int> members, i64 n_members,
                  In<i64> keys, i64 n_keys, In<int> owners, In<W> weights, Out<i64> places,
                  Out<int> new_members, Out<W> new_weights) {
  const i64 edge = thread_number(first);
  if (edge >= stop) return;
  const Group group = group_of_edge(runs, n_runs, edge);
  const i64 slot = Slots{n_members, keys, n_keys}.of(group.layer, members[edge]);
  const u64 place = atomicAdd((u64*)places + slot, 1ull);
  new_members[place] = owners[group.number];
  if (weights) new_weights[place] = weights[edge];
}

// Sorts each group: a member's place is the number of smaller ones in its group. Groups of
// more than `longest` are copied as they are.
template <typename W>
KERNEL order_members(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<int> members, In<W> weights,
                     i64 longest, Out<int> new_members, Out<W> new_weights) {
  const i64 edge = thread_number(first);
  if (edge >= stop) return;
  const Group group = group_of_edge(runs, n_runs, edge);
  const int member = members[edge], *others = members + group.first_edge;
  i64 place = edge;
  if (group.size <= longest) {
    int rank = 0;
#pragma unroll 4
    for (int other = 0; other < (int)group.size; ++other) rank += others[other] < member;
    place = group.first_edge + rank;
  }
  new_members[place] = member;
  if (weights) new_weights[place] = weights[edge];
}

// out = factors[layer] * weight^powers[layer], for powers of 1, 1/2, 1/4 and so on.
template <typename W>
KERNEL rescale(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<W> weights, In<double> factors,
               In<double> powers, Out<float> out) {
  const i64 edge = thread_number(first);
  if (edge >= stop) return;
  const i64 layer = run_at<&Run::first_edge>(runs, n_runs, edge).layer;
  double value = 1;
  if (weights && powers) {
    value = widened<double>(weights[edge]);
    ROLLED for (float power = (float)powers[layer]; power < 1; power *= 2) value = sqrt(value);
  }
  out[edge] = (float)(factors[layer] * value);
}

// Adds the hashes of the edges above the diagonal to `total`, and subtracts those below it.
template <typename W>
KERNEL add_imbalance(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<int> owners, In<int> members,
                     In<W> weights, Out<i64> total) {
  const i64 edge = thread_number(first);
  u64 hash = 0;
  if (edge < stop) {
    const Group group = group_of_edge(runs, n_runs, edge);
    const u64 owner = owners[group.number], member = members[edge];
    hash = scramble(scramble(owner < member ? owner << 32 | member : member << 32 | owner) +
                    group.layer);
    if (weights) {
      const double weight = widened<double>(weights[edge]);
      const u64 exact = (u64)__double_as_longlong(weight) - __double_as_longlong(1.0);
      const u64 bits = (exact + (1 << 23) + (1 << 22) / 3) >> 24;  // as the CPU rounds it
      hash += scramble(hash ^ bits) - scramble(hash);
    }
    hash = owner < member ? hash : owner > member ? 0 - hash : 0;
  }
  hash = warp_total(hash);
  if (threadIdx.x % WARP == 0) atomicAdd((u64*)total, hash);
}

// Adds each edge's weight, in whole multiples of `unit`, to its cell. Integer sums do not depend on
// their order. A cell has `n_copies` counters, so that fewer threads queue for one.
template <typename W>
KERNEL tally(i64 first, i64 stop, In<i64> runs, i64 n_runs, In<int> owners, In<int> members,
             In<W> weights, In<int> row_cells, In<int> column_cells, i64 layer_step, double unit,
             i64 n_copies, Out<i64> totals) {
  const i64 edge = thread_number(first);
  if (edge >= stop) return;
  const Group group = group_of_edge(runs, n_runs, edge);
  const i64 cell =
      group.layer * layer_step + row_cells[owners[group.number]] + column_cells[members[edge]];
  const u64 amount = weights ? (u64)(widened<double>(weights[edge]) / unit + 0.5) : 1;
  atomicAdd((u64*)totals + cell * n_copies + edge % n_copies, amount);
}
