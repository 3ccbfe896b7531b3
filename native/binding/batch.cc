// Calls that take many items at once.
#include <algorithm>
#include <stdexcept>
#include <utility>

#include "binding/methods.h"
#include "core/text.h"

namespace kf {
namespace {

// A text buffer larger than this is freed after the call that needed it.
constexpr size_t kKeptUnits = size_t{1} << 20;

// One number, processed * 8 + status, which spares building an object.
Napi::Value Encode(Napi::Env env, BatchResult result) {
  return Napi::Number::New(
      env, static_cast<double>(result.processed) * 8 + static_cast<double>(result.status));
}

// (id, verb, data, layout, count, out)
Napi::Value Run(const Arguments& args) {
  const Resource& target = args.OpenFilter(0);
  const Verb verb = args.VerbAt(1);
  const PackedItems items = args.Items(2);
  const Span<uint8_t> out = args.Bytes(5);
  if (out.size < items.count) throw std::out_of_range("The result buffer is too short");
  return Encode(args.env(), target.filter->RunMany(verb, items, out.data, target.enforce_budget));
}

// A job has its own copy of the items and shares ownership of the filter, so nothing that
// JavaScript does meanwhile can pull memory from under it.
struct Job {
  std::shared_ptr<Filter> filter;
  bool enforce_budget;
  Verb verb;
  CopiedItems items;
};

class BackgroundRun final : public Napi::AsyncWorker {
 public:
  BackgroundRun(const Napi::Function& callback, Job job)
      : AsyncWorker(callback, "keyed-filters"),
        job_(std::move(job)),
        results_(job_.items.view().count) {
    job_.filter->AddThread();
  }

 private:
  void Execute() override {
    result_ =
        job_.filter->RunMany(job_.verb, job_.items.view(), results_.data(), job_.enforce_budget);
    if (result_.status == Status::kYes) result_.status = job_.items.status();
  }

  void OnOK() override {
    job_.filter->RemoveThread();
    job_.filter.reset();
    try {
      auto results = Napi::Uint8Array::New(Env(), result_.processed);
      std::copy_n(results_.begin(), result_.processed, results.Data());
      // Raw, with the result ignored: the call fails in a worker that is being terminated.
      const napi_value argv[] = {Encode(Env(), result_), results};
      napi_call_function(Env(), Env().Undefined(), Callback().Value(), 2, argv, nullptr);
    } catch (...) {
      ThrowToJavaScript(Env());
    }
  }

  Job job_;
  std::vector<uint8_t> results_;
  BatchResult result_{};
};

// (id, verb, data, layout, count, callback)
Napi::Value RunAsync(const Arguments& args) {
  if (!args[5].IsFunction()) throw std::invalid_argument("Expected a callback");
  // An AsyncWorker's constructor runs async hooks, which are JavaScript. So the items are copied,
  // and the filter is held, before it.
  const Resource& target = args.OpenFilter(0);
  Job job{target.filter, target.enforce_budget, args.VerbAt(1),
          CopiedItems(args.Items(2), target.filter->max_item_bytes())};
  (new BackgroundRun(args[5].As<Napi::Function>(), std::move(job)))->Queue();
  return args.env().Undefined();
}

// (data, layout, count)
Napi::Value WellPlaced(const Arguments& args) {
  return Napi::Number::New(args.env(), static_cast<double>(CountWellPlaced(args.Items(0))));
}

// (text, ends, out). `text` is strings joined; ends[i] is where string i ends, in code units, and
// becomes where it ends in `out`, in bytes. Each is encoded alone, so that lone surrogates in
// neighbours cannot pair up.
Napi::Value EncodeJoined(const Arguments& args) {
  const Span<uint32_t> ends = args.Offsets(1);
  const Span<uint8_t> out = args.Bytes(2);
  size_t count = 0;
  if (napi_get_value_string_utf16(args.env(), args[0], nullptr, 0, &count) != napi_ok) {
    throw std::invalid_argument("Expected a string");
  }
  if (out.size < count * kMaxBytesPerUnit + kTextSlack) {
    throw std::out_of_range("The output buffer is too short");
  }
  TextScratch& scratch = args.resources().text_scratch();
  if (scratch.expect_ascii) {
    // For ASCII this getter is one copy, and one byte for each unit proves that it was ASCII.
    size_t size = 0;
    napi_get_value_string_utf8(args.env(), args[0], reinterpret_cast<char*>(out.data), out.size,
                               &size);
    if (size == count) return args.env().Undefined();
  }
  std::vector<char16_t> oversized;
  std::vector<char16_t>& units = count > kKeptUnits ? oversized : scratch.units;
  if (units.size() < count + kTextSlack) units.resize(count + kTextSlack);
  napi_get_value_string_utf16(args.env(), args[0], units.data(), count + 1, &count);
  scratch.expect_ascii = NarrowIfAscii(units.data(), count, out.data);
  if (scratch.expect_ascii) return args.env().Undefined();

  size_t read = 0;
  size_t written = 0;
  for (size_t i = 0; i < ends.size; ++i) {
    const size_t end = ends.data[i];
    if (end < read || end > count) throw std::out_of_range("A string ends outside the text");
    written += EncodeText(units.data() + read, end - read, out.data + written);
    ends.data[i] = static_cast<uint32_t>(written);
    read = end;
  }
  return args.env().Undefined();
}

// (prf id, data, layout, count, blocks, out): the first `blocks` PRF blocks of each item.
Napi::Value Words(const Arguments& args) {
  const Prf& prf = args.OpenPrf(0);
  const PackedItems items = args.Items(1);
  const size_t blocks = args.Size(4);
  const Span<uint8_t> out = args.Bytes(5);
  if (blocks == 0 || out.size / kBlockBytes / blocks < items.count) {
    throw std::out_of_range("The output buffer is too short");
  }
  TileReader reader(items, Filter::kMaxItemBytes);
  size_t done = 0;
  for (ItemTile tile = reader.Next(); tile.count > 0; done += tile.count, tile = reader.Next()) {
    Block seeds[kTileItems];
    Block expanded[kTileItems];
    prf.Seed(tile, seeds);
    for (size_t block = 0; block < blocks; ++block) {
      if (block > 0) prf.expander().Many(seeds, tile.count, block, expanded);
      const Block* source = block > 0 ? expanded : seeds;
      for (size_t i = 0; i < tile.count; ++i) {
        std::memcpy(out.data + ((done + i) * blocks + block) * kBlockBytes, source + i,
                    kBlockBytes);
      }
    }
  }
  if (done < items.count) throw std::out_of_range("An item lies outside its buffer");
  return args.env().Undefined();
}

}  // namespace

void ExportBatch(Exports& exports) {
  exports.Add<Run>("run");
  exports.Add<RunAsync>("runAsync");
  exports.Add<WellPlaced>("countWellPlaced");
  exports.Add<EncodeJoined>("encodeJoined");
  exports.Add<Words>("words");
}

}  // namespace kf
