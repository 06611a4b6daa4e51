// Sets that any number of lanes may unite at once. Each member's label is a lower member of its
// set, or else itself, so a set's root is its lowest member in whatever order the unions come.
//
// GROUND is lower than any member, and its label is never read.
#pragma once
#include "device/device.cuh"

// It shortens the way as it goes.
template <int GROUND>
DEVICE int find_root(int* labels, int i) {
  while (i != GROUND) {
    const int parent = atomic_load(&labels[i]);
    if (parent == i || parent == GROUND) return parent;
    const int grandparent = atomic_load(&labels[parent]);
    if (grandparent != parent) atomic_min(&labels[i], grandparent);
    i = grandparent;
  }
  return GROUND;
}

template <int GROUND>
DEVICE void unite(int* labels, int a, int b) {
  while (true) {
    a = find_root<GROUND>(labels, a), b = find_root<GROUND>(labels, b);
    if (a == b) return;
    const int low = lesser(a, b), high = greater(a, b);
    a = atomic_min(&labels[high], low), b = low;
    if (a == high) return;  // Otherwise another lane got there first, and its link needs joining.
  }
}
