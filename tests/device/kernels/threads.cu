#include "device/device.cuh"

KERNEL(32) count_visits(int* visits) {
  if (first_lane()) atomic_add(&visits[block_index()], block_count());
}

// No block ends until all have begun, or it has looked this often.
KERNEL(32) meet(int* arrived, int64 patience, int* met) {
  if (!first_lane()) return;
  atomic_add(arrived, 1);
  while (atomic_load(arrived) < block_count() && patience > 0) --patience;
  met[block_index()] = patience > 0;
}
