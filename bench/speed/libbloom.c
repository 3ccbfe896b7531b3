// Drives libbloom over packed items. The loop is all C, so Node-API costs it nothing per item.
#include <bloom.h>
#include <node_api.h>

static struct bloom filter;

// (capacity, rate) -> bytes
static napi_value Create(napi_env env, napi_callback_info info) {
  size_t argc = 2;
  napi_value argv[2];
  int32_t capacity = 0;
  double rate = 0;
  napi_get_cb_info(env, info, &argc, argv, NULL, NULL);
  napi_get_value_int32(env, argv[0], &capacity);
  napi_get_value_double(env, argv[1], &rate);
  if (filter.ready) bloom_free(&filter);
  if (bloom_init(&filter, capacity, rate) != 0) napi_throw_error(env, NULL, "bloom_init failed");
  napi_value bytes = NULL;
  napi_create_int64(env, filter.bytes, &bytes);
  return bytes;
}

// (data, offsets, add) -> how many were present
static napi_value Run(napi_env env, napi_callback_info info) {
  size_t argc = 3;
  napi_value argv[3];
  char* data = NULL;
  uint32_t* offsets = NULL;
  size_t entries = 0;
  bool add = false;
  napi_get_cb_info(env, info, &argc, argv, NULL, NULL);
  napi_get_typedarray_info(env, argv[0], NULL, NULL, (void**)&data, NULL, NULL);
  napi_get_typedarray_info(env, argv[1], NULL, &entries, (void**)&offsets, NULL, NULL);
  napi_get_value_bool(env, argv[2], &add);
  int64_t present = 0;
  for (size_t i = 0; i + 1 < entries; ++i) {
    const int size = (int)(offsets[i + 1] - offsets[i]);
    present += (add ? bloom_add : bloom_check)(&filter, data + offsets[i], size);
  }
  napi_value result = NULL;
  napi_create_int64(env, present, &result);
  return result;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "create", .method = Create},
      {.utf8name = "run", .method = Run},
  };
  napi_define_properties(env, exports, 2, functions);
  return exports;
}
