// What no filter can beat: an empty Node-API call, bare AES, and random reads of a table.
#include <node_api.h>
#include <stdint.h>
#include <sys/mman.h>

#if defined(__x86_64__)
#include <wmmintrin.h>
typedef __m128i Block;
static Block Round(Block block, Block key) { return _mm_aesenc_si128(block, key); }
#else
#include <arm_neon.h>
typedef uint8x16_t Block;
static Block Round(Block block, Block key) { return vaesmcq_u8(vaeseq_u8(block, key)); }
#endif

static uint8_t* table;
static size_t table_size;

static napi_value Empty(napi_env env, napi_callback_info info) {
  (void)env;
  (void)info;
  return NULL;
}

static size_t FirstArgument(napi_env env, napi_callback_info info) {
  size_t argc = 1;
  napi_value argument;
  int64_t value = 0;
  napi_get_cb_info(env, info, &argc, &argument, NULL, NULL);
  napi_get_value_int64(env, argument, &value);
  return (size_t)value;
}

// (bytes): on huge pages, like the package's large tables.
static napi_value Allocate(napi_env env, napi_callback_info info) {
  if (table != NULL) munmap(table, table_size);
  table_size = FirstArgument(env, info);
  table = mmap(NULL, table_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
#ifdef MADV_HUGEPAGE
  madvise(table, table_size, MADV_HUGEPAGE);
#endif
  for (size_t i = 0; i < table_size; ++i) table[i] = 1;
  return NULL;
}

// (count): independent reads, each prefetched well ahead, at addresses that cost next to nothing.
static napi_value Read(napi_env env, napi_callback_info info) {
  enum { kAhead = 64 };
  static uint64_t state = 1;
  const size_t count = FirstArgument(env, info);
  size_t pending[kAhead] = {0};
  uint64_t random = state;
  int64_t sum = 0;
  for (size_t i = 0; i < count; ++i) {
    random += 0x9e3779b97f4a7c15;
    const uint64_t mixed = (random ^ (random >> 32)) * 0xd6e8feb86659fd93;
    sum += table[pending[i % kAhead]];
    pending[i % kAhead] = (size_t)(((__uint128_t)mixed * table_size) >> 64);
    __builtin_prefetch(table + pending[i % kAhead]);
  }
  state = random;
  napi_value result = NULL;
  napi_create_int64(env, sum, &result);
  return result;
}

// (blocks): ten rounds each, in eight independent 128-bit registers.
static napi_value Encrypt(napi_env env, napi_callback_info info) {
  enum { kLanes = 8 };
  static volatile Block kept[kLanes];
  const size_t rounds = FirstArgument(env, info) / kLanes * 10;
  const Block key = kept[0];
  Block lanes[kLanes];
  for (size_t lane = 0; lane < kLanes; ++lane) lanes[lane] = kept[lane];
  for (size_t round = 0; round < rounds; ++round) {
    for (size_t lane = 0; lane < kLanes; ++lane) lanes[lane] = Round(lanes[lane], key);
  }
  for (size_t lane = 0; lane < kLanes; ++lane) kept[lane] = lanes[lane];
  return NULL;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "empty", .method = Empty},
      {.utf8name = "allocate", .method = Allocate},
      {.utf8name = "read", .method = Read},
      {.utf8name = "encrypt", .method = Encrypt},
  };
  napi_define_properties(env, exports, 4, functions);
  return exports;
}
