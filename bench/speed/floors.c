// What no filter can beat: Node-API calls, bare AES, reading the input, and random table accesses.
#include <node_api.h>
#include <stdint.h>
#include <sys/mman.h>

#if defined(__x86_64__)
#include <immintrin.h>
typedef __m128i Block;
static Block Round(Block block, Block key) { return _mm_aesenc_si128(block, key); }
#else
#include <arm_neon.h>
typedef uint8x16_t Block;
static Block Round(Block block, Block key) { return vaesmcq_u8(vaeseq_u8(block, key)); }
#endif

enum { kRounds = 10, kLanes = 8, kAhead = 32, kAddresses = 1 << 22 };

static uint8_t* table;
static size_t table_size;
// Drawn beforehand: even a cheap generator in the loop makes a read of a large table 15% slower.
static uint32_t addresses[kAddresses + kAhead];
static volatile uint64_t sink;

static napi_value Argument(napi_env env, napi_callback_info info) {
  size_t argc = 1;
  napi_value argument = NULL;
  napi_get_cb_info(env, info, &argc, &argument, NULL, NULL);
  return argument;
}

static napi_value Number(napi_env env, size_t value) {
  napi_value result = NULL;
  napi_create_int64(env, (int64_t)value, &result);
  return result;
}

static napi_value Empty(napi_env env, napi_callback_info info) {
  (void)env;
  (void)info;
  return NULL;
}

// (string)
static napi_value TakeString(napi_env env, napi_callback_info info) {
  char16_t units[256];
  size_t count = 0;
  napi_get_value_string_utf16(env, Argument(env, info), units, 256, &count);
  return NULL;
}

// (bytes): under 4 GiB, and on huge pages like the package's large tables.
static napi_value Allocate(napi_env env, napi_callback_info info) {
  uint32_t size = 0;
  napi_get_value_uint32(env, Argument(env, info), &size);
  if (table != NULL) munmap(table, table_size);
  table_size = size;
  table = mmap(NULL, table_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
#ifdef MADV_HUGEPAGE
  madvise(table, table_size, MADV_HUGEPAGE);
#endif
  for (size_t i = 0; i < table_size; ++i) table[i] = 1;
  uint64_t random = 1;
  for (size_t i = 0; i < kAddresses + kAhead; ++i) {
    random = random * 6364136223846793005 + 1442695040888963407;
    addresses[i] = (uint32_t)(((random >> 32) * size) >> 32);
  }
  return NULL;
}

// Each of the rest returns how many steps it took.

static napi_value Read(napi_env env, napi_callback_info info) {
  (void)info;
  const uint8_t* bytes = table;
  uint64_t sum = 0;
  for (size_t i = 0; i < kAddresses; ++i) {
    __builtin_prefetch(bytes + addresses[i + kAhead]);
    sum += bytes[addresses[i]];
  }
  sink = sum;
  return Number(env, kAddresses);
}

static napi_value Write(napi_env env, napi_callback_info info) {
  (void)info;
  volatile uint8_t* bytes = table;
  for (size_t i = 0; i < kAddresses; ++i) {
    __builtin_prefetch((uint8_t*)bytes + addresses[i + kAhead]);
    bytes[addresses[i]] |= 1;
  }
  return Number(env, kAddresses);
}

// (width): a step is `width` reads at once, whose addresses wait for all those of the step before.
static napi_value ReadInChain(napi_env env, napi_callback_info info) {
  enum { kReads = kAddresses / 8 };
  uint32_t width = 1;
  napi_get_value_uint32(env, Argument(env, info), &width);
  static size_t start;
  start = (start + kReads) % kAddresses;
  const uint32_t* next = addresses + start;
  size_t all = 1;  // every byte is 1, which the compiler cannot know
  for (size_t step = 0; step < kReads / width; ++step) {
    const uint8_t* bytes = table + (all - 1);
    for (size_t i = 0; i < width; ++i) all &= bytes[*next++];
  }
  sink = all;
  return Number(env, kReads / width);
}

// (Uint8Array): touches each cache line. A step is a byte.
static napi_value Stream(napi_env env, napi_callback_info info) {
  void* data = NULL;
  size_t size = 0;
  napi_get_typedarray_info(env, Argument(env, info), NULL, &size, &data, NULL, NULL);
  uint64_t sum = 0;
  for (size_t at = 0; at < size; at += 64) sum += ((const uint8_t*)data)[at];
  sink = sum;
  return Number(env, size);
}

// In these, a step is an AES block.
enum { kBlocks = 1 << 22 };

#define ENCRYPT_LANES(Vec, count, round)                                                 \
  static volatile Vec kept[count];                                                       \
  const Vec key = kept[0];                                                               \
  Vec lanes[count];                                                                      \
  for (size_t lane = 0; lane < (count); ++lane) lanes[lane] = kept[lane];                \
  for (size_t i = 0; i < kBlocks / (sizeof lanes / 16) * kRounds; ++i) {                 \
    for (size_t lane = 0; lane < (count); ++lane) lanes[lane] = round(lanes[lane], key); \
  }                                                                                      \
  for (size_t lane = 0; lane < (count); ++lane) kept[lane] = lanes[lane]

static napi_value EncryptInChain(napi_env env, napi_callback_info info) {
  (void)info;
  ENCRYPT_LANES(Block, 1, Round);
  return Number(env, kBlocks);
}

static napi_value Encrypt(napi_env env, napi_callback_info info) {
  (void)info;
  ENCRYPT_LANES(Block, kLanes, Round);
  return Number(env, kBlocks);
}

#if defined(__x86_64__)
__attribute__((target("avx2,vaes"))) static napi_value EncryptWide(napi_env env,
                                                                   napi_callback_info info) {
  (void)info;
  ENCRYPT_LANES(__m256i, kLanes, _mm256_aesenc_epi128);
  return Number(env, kBlocks);
}
#endif

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
    {.utf8name = "empty", .method = Empty},
    {.utf8name = "takeString", .method = TakeString},
    {.utf8name = "allocate", .method = Allocate},
    {.utf8name = "read", .method = Read},
    {.utf8name = "write", .method = Write},
    {.utf8name = "readInChain", .method = ReadInChain},
    {.utf8name = "stream", .method = Stream},
    {.utf8name = "encryptInChain", .method = EncryptInChain},
    {.utf8name = "encrypt", .method = Encrypt},
#if defined(__x86_64__)
    {.utf8name = "encryptWide", .method = EncryptWide},
#endif
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
