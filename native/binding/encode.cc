// Calls that turn many JavaScript values into packed items.
#include <stdexcept>

#include "binding/methods.h"
#include "core/ascii.h"
#include "core/digits.h"
#include "core/text.h"

namespace kf {
namespace {

static_assert(kAsciiStep <= kTextSlack);

// A text buffer larger than this is freed after the call that needed it.
constexpr size_t kKeptUnits = size_t{1} << 20;

// (text, ends, out, steps) -> whether it was ASCII. `text` is strings joined; ends[i] is where
// string i ends, in code units, and becomes where it ends in `out`, in bytes. Each is encoded
// alone, so that lone surrogates in neighbours cannot pair up. With `steps`, ASCII is normalised
// and other text is not encoded.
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
  const auto steps = static_cast<uint32_t>(args.Integer(3));
  const auto finish_ascii = [&] {
    if (steps != 0) NormalizeAsciiItems(out.data, count, ends.data, ends.size, steps);
    return Napi::Boolean::New(args.env(), true);
  };
  TextScratch& scratch = args.resources().text_scratch();
  if (scratch.expect_ascii) {
    // For ASCII this getter is one copy, and one byte for each unit proves that it was ASCII.
    size_t size = 0;
    napi_get_value_string_utf8(args.env(), args[0], reinterpret_cast<char*>(out.data), out.size,
                               &size);
    if (size == count) return finish_ascii();
  }
  std::vector<char16_t> oversized;
  std::vector<char16_t>& units = count > kKeptUnits ? oversized : scratch.units;
  if (units.size() < count + kTextSlack) units.resize(count + kTextSlack);
  napi_get_value_string_utf16(args.env(), args[0], units.data(), count + 1, &count);
  scratch.expect_ascii = NarrowIfAscii(units.data(), count, out.data);
  if (scratch.expect_ascii) return finish_ascii();
  if (steps != 0) return Napi::Boolean::New(args.env(), false);

  size_t read = 0;
  size_t written = 0;
  for (size_t i = 0; i < ends.size; ++i) {
    const size_t end = ends.data[i];
    if (end < read || end > count) throw std::out_of_range("A string ends outside the text");
    written += EncodeText(units.data() + read, end - read, out.data + written);
    ends.data[i] = static_cast<uint32_t>(written);
    read = end;
  }
  return Napi::Boolean::New(args.env(), false);
}

// (values, ends, out) -> how many were safe integers. `values` holds doubles or 64-bit integers.
Napi::Value EncodeIntegers(const Arguments& args) {
  napi_typedarray_type type = napi_int8_array;
  size_t count = 0;
  void* values = nullptr;
  if (napi_get_typedarray_info(args.env(), args[0], &type, &count, &values, nullptr, nullptr) !=
      napi_ok) {
    throw std::invalid_argument("Expected a typed array");
  }
  const Span<uint32_t> ends = args.Offsets(1);
  const Span<uint8_t> out = args.Bytes(2);
  if (ends.size < count || out.size / kMaxDigitBytes < count) {
    throw std::out_of_range("The output buffer is too short");
  }
  const auto write = [&](const auto* typed) {
    const size_t written = WriteIntegers(typed, count, ends.data, out.data);
    return Napi::Number::New(args.env(), static_cast<double>(written));
  };
  if (type == napi_float64_array) return write(static_cast<const double*>(values));
  if (type == napi_bigint64_array) return write(static_cast<const int64_t*>(values));
  if (type == napi_biguint64_array) return write(static_cast<const uint64_t*>(values));
  throw std::invalid_argument("Expected a typed array of another type");
}

}  // namespace

void ExportEncode(Exports& exports) {
  exports.Add<EncodeJoined>("encodeJoined");
  exports.Add<EncodeIntegers>("encodeIntegers");
}

}  // namespace kf
