// The one header that knows which device it is.
//
// A kernel is the body of one block. It is written as phases, each a loop over the block's lanes,
// with a barrier between them:
//
//   KERNEL(128) reverse(float* values) {      // 128 lanes a block on CUDA, a multiple of 32
//     SHARED float copy[512];
//     float* mine = values + 512 * int64(block_index());
//     FOR_LANES (i, 512) copy[i] = mine[i];
//     barrier();
//     FOR_LANES (i, 512) mine[i] = copy[511 - i];
//   }
//
// On CUDA the loops stride by the block's width. On the CPU a thread runs the whole block: the
// loops vectorise and the barrier is nothing. Code outside a loop runs in every lane.
//
//   FOR_LANES (i, n)      i in [0, n). Passes must not depend on each other, except that a local
//                         integer may gather a sum, maximum or union for a block_* function.
//   FOR_RANGE (i, a, b)   The same over [a, b).
//   FOR_SUM (s, i, n)     The same, for a loop that adds to the local floating-point sum s.
//   IN_TURN (i, n)        The same, for a loop with atomics or block_prefix: not vectorised.
//   FOR_CUBE (v, n)       The same over an Int3 v in [0, n)^3, vectorised along x (vector.cuh).
//   FOR_SQUARE (a, b, n)  The same over [0, n)^2, vectorised along a.
//   FOR_ITEMS (i, n)      i in [0, n) across a whole launch of blocks_for(n) blocks.
//
// Every lane must reach each barrier() and block_* call. A block_* call is a barrier too.
#pragma once

using uint8 = unsigned char;
using uint32 = unsigned int;
using int64 = long long;
using uint64 = unsigned long long;

constexpr int ITEMS_PER_BLOCK = 1024;

#ifdef __CUDACC__

#define ON_CUDA 1
// Unless told that one block at a time will do, the assembler spills registers to fit in more.
#define KERNEL(lanes) extern "C" __global__ void __launch_bounds__(lanes, 1)
#define DEVICE __device__ __forceinline__
#define OUTLINED __device__ __noinline__
#define SHARED __shared__
#define UNROLL _Pragma("unroll")
#define FOR_LANES(i, count) for (int i = threadIdx.x; i < (count); i += blockDim.x)
#define FOR_RANGE(i, begin, end) for (int i = (begin) + threadIdx.x; i < (end); i += blockDim.x)
#define FOR_SQUARE(a, b, side)          \
  FOR_LANES (a##_flat, (side) * (side)) \
    if (const int a = a##_flat % (side), b = a##_flat / (side); true)
#define FOR_SUM(sum, i, count) FOR_LANES (i, count)
#define IN_TURN(i, count) FOR_LANES (i, count)
#define FOR_CUBE(v, side)                        \
  FOR_LANES (v##_flat, (side) * (side) * (side)) \
    if (const Int3 v = unflatten(v##_flat, side); true)
#define FOR_ITEMS(i, count)                                                          \
  for (int64 i = first_item() + threadIdx.x, i##_end = end_item(count); i < i##_end; \
       i += blockDim.x)

constexpr int WARP = 32;
constexpr uint32 WHOLE_WARP = 0xffffffffu;

DEVICE int block_index() { return blockIdx.x; }
DEVICE int block_count() { return gridDim.x; }
DEVICE bool first_lane() { return threadIdx.x == 0; }
DEVICE void barrier() { __syncthreads(); }

// Combines one value from each lane, always in the same order, and gives every lane the result.
template <class T, class Combine>
DEVICE T block_reduce(T value, Combine combine) {
  SHARED T of_warp[WARP];
  for (int step = WARP / 2; step > 0; step /= 2)
    value = combine(value, __shfl_xor_sync(WHOLE_WARP, value, step));
  if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
  barrier();
  value = of_warp[0];
  for (int warp = 1; warp < blockDim.x / WARP; ++warp) value = combine(value, of_warp[warp]);
  barrier();
  return value;
}

// Within IN_TURN, over a multiple of the block's width: `running` plus the values of all earlier
// passes. Afterwards `running` has grown by all the values.
DEVICE int block_prefix(int value, int& running) {
  SHARED int of_warp[WARP];
  const int lane = threadIdx.x % WARP, my_warp = threadIdx.x / WARP;
  int through_me = value;
  for (int step = 1; step < WARP; step *= 2) {
    const int lower = __shfl_up_sync(WHOLE_WARP, through_me, step);
    if (lane >= step) through_me += lower;
  }
  if (lane == WARP - 1) of_warp[my_warp] = through_me;
  barrier();
  int before = running + through_me - value;
  for (int warp = 0; warp < blockDim.x / WARP; ++warp) {
    if (warp < my_warp) before += of_warp[warp];
    running += of_warp[warp];
  }
  barrier();
  return before;
}

// Integers only: floating-point atomics would make a run depend on the order of its blocks.
// Each returns the value that was there before.
DEVICE int atomic_add(int* to, int value) { return atomicAdd(to, value); }
DEVICE uint64 atomic_add(uint64* to, uint64 value) { return atomicAdd(to, value); }
DEVICE int atomic_min(int* to, int value) { return atomicMin(to, value); }
DEVICE int atomic_max(int* to, int value) { return atomicMax(to, value); }
DEVICE int atomic_or(int* to, int value) { return atomicOr(to, value); }
DEVICE uint64 atomic_or(uint64* to, uint64 value) { return atomicOr(to, value); }
DEVICE int atomic_load(const int* from) { return *static_cast<const volatile int*>(from); }

DEVICE int float_bits(float value) { return __float_as_int(value); }
DEVICE float bits_float(int bits) { return __int_as_float(bits); }
DEVICE int lowest_bit(uint32 bits) { return __ffs(bits) - 1; }

#else

#include <math.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define ON_CUDA 0
#define KERNEL(lanes) __attribute__((noinline)) static void
#define DEVICE inline __attribute__((always_inline))
#define OUTLINED inline __attribute__((noinline))
#define SHARED alignas(64)
#define PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define UNROLL PRAGMA(unroll)
#define ROLLED PRAGMA(nounroll)
#define INDEPENDENT PRAGMA(clang loop vectorize(assume_safety))
#pragma clang diagnostic ignored "-Wpass-failed"
#else
#define UNROLL PRAGMA(GCC unroll 32)
#define ROLLED PRAGMA(GCC unroll 1)  // Unrolling around a vector loop only slows the compiler.
#define INDEPENDENT PRAGMA(GCC ivdep)
#endif
#define IN_TURN(i, count) for (int i = 0, i##_end = (count); i < i##_end; ++i)
#define FOR_LANES(i, count) INDEPENDENT IN_TURN (i, count)
#define FOR_RANGE(i, begin, end) \
  INDEPENDENT for (int i = (begin), i##_end = (end); i < i##_end; ++i)
#define FOR_SQUARE(a, b, side) ROLLED IN_TURN (b, side) FOR_LANES (a, side)
#define FOR_SUM(sum, i, count) PRAGMA(omp simd reduction(+ : sum)) for (int i = 0; i < (count); ++i)
#define FOR_CUBE(v, side)      \
  ROLLED IN_TURN (v##_z, side) \
  ROLLED IN_TURN (v##_y, side) FOR_LANES (v##_x, side) if (const Int3 v{v##_x, v##_y, v##_z}; true)
#define FOR_ITEMS(i, count) \
  for (int64 i = first_item(), i##_end = end_item(count); i < i##_end; ++i)

static thread_local int this_block, all_blocks;

DEVICE int block_index() { return this_block; }
DEVICE int block_count() { return all_blocks; }
DEVICE bool first_lane() { return true; }
DEVICE void barrier() {}

template <class T, class Combine>
DEVICE T block_reduce(T value, Combine) {
  return value;
}

DEVICE int block_prefix(int value, int& running) {
  running += value;
  return running - value;
}

DEVICE int atomic_load(const int* from) { return __atomic_load_n(from, __ATOMIC_RELAXED); }
DEVICE int atomic_add(int* to, int value) { return __sync_fetch_and_add(to, value); }
DEVICE uint64 atomic_add(uint64* to, uint64 value) { return __sync_fetch_and_add(to, value); }
DEVICE int atomic_or(int* to, int value) { return __sync_fetch_and_or(to, value); }
DEVICE uint64 atomic_or(uint64* to, uint64 value) { return __sync_fetch_and_or(to, value); }
DEVICE int atomic_min(int* to, int value) {
  int seen = atomic_load(to);
  while (value < seen && !__sync_bool_compare_and_swap(to, seen, value)) seen = atomic_load(to);
  return seen;
}
DEVICE int atomic_max(int* to, int value) {
  int seen = atomic_load(to);
  while (value > seen && !__sync_bool_compare_and_swap(to, seen, value)) seen = atomic_load(to);
  return seen;
}

DEVICE int float_bits(float value) { return __builtin_bit_cast(int, value); }
DEVICE float bits_float(int bits) { return __builtin_bit_cast(float, bits); }
DEVICE int lowest_bit(uint32 bits) { return __builtin_ctz(bits); }

// Denormals are very slow on x86, and CuPy flushes them to zero on CUDA. Python keeps its own mode.
struct FlushDenormals {
#ifdef __SSE__
  const unsigned before = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(before | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before); }
#endif
};

template <class T>
inline T unpack(const char* packed, size_t& offset) {
  T value;
  offset = (offset + alignof(T) - 1) / alignof(T) * alignof(T);
  memcpy(&value, packed + offset, sizeof(T));
  offset += sizeof(T);
  return value;
}

template <class... Parameters>
inline void run_block(void (*kernel)(Parameters...), const char* packed) {
  struct Call {  // Braces unpack the arguments in order, which a plain call need not.
    Call(void (*function)(Parameters...), const Parameters&... arguments) {
      function(arguments...);
    }
  };
  size_t offset = 0;
  Call{kernel, unpack<Parameters>(packed, offset)...};
}

// Runs some of a launch's blocks, on whichever thread calls it (see threads.cpp).
#define ENTRY_POINT(name)                                                             \
  extern "C" void run_##name(int first, int end, int blocks, const char* packed) {    \
    [[maybe_unused]] const FlushDenormals mode;                                       \
    all_blocks = blocks;                                                              \
    for (this_block = first; this_block < end; ++this_block) run_block(name, packed); \
  }

#endif

template <class T>
DEVICE T lesser(T a, T b) {
  return b < a ? b : a;
}
template <class T>
DEVICE T greater(T a, T b) {
  return b > a ? b : a;
}
template <class T>
DEVICE T clamp(T value, T low, T high) {
  return lesser(greater(value, low), high);
}

template <class T>
DEVICE T block_sum(T value) {
  return block_reduce(value, [](T a, T b) { return a + b; });
}
template <class T>
DEVICE T block_max(T value) {
  return block_reduce(value, [](T a, T b) { return greater(a, b); });
}
template <class T>
DEVICE T block_or(T value) {
  return block_reduce(value, [](T a, T b) { return a | b; });
}

DEVICE int64 first_item() { return int64(block_index()) * ITEMS_PER_BLOCK; }
DEVICE int64 end_item(int64 count) { return lesser(count, first_item() + ITEMS_PER_BLOCK); }

// The size of a float as an int that orders as sizes do, with NaN above all: a maximum of these
// vectorises, has an atomic, and lets no NaN slip by.
DEVICE int magnitude_bits(float value) { return float_bits(value) & 0x7fffffff; }
