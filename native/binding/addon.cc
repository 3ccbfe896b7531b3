#include <napi.h>

#include <memory>

#include "binding/methods.h"

namespace {

// Runs once for each thread that loads the addon.
Napi::Object Init(Napi::Env env, Napi::Object object) {
  auto resources = std::make_shared<kf::Resources>();
  kf::Exports exports(object, resources.get());
  env.SetInstanceData(new std::shared_ptr<kf::Resources>(resources));
  kf::ExportSingle(exports);
  kf::ExportBatch(exports);
  kf::ExportEncode(exports);
  kf::ExportLifecycle(exports);
  kf::ExportSeeds(exports);
  kf::ExportFiles(exports);
  return object;
}

}  // namespace

NODE_API_MODULE(keyed_filters, Init)
