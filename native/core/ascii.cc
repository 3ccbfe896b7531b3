#include "core/ascii.h"

#include <algorithm>
#include <stdexcept>
#include <vector>

namespace kf {
namespace {

bool IsSpace(uint8_t byte) { return byte == ' ' || (byte >= '\t' && byte <= '\r'); }

bool IsDomain(const uint8_t* text, size_t size) {
  uint8_t previous = '.';
  for (size_t i = 0; i < size; previous = text[i++]) {
    const uint8_t byte = text[i];
    const bool in_label =
        (byte >= 'a' && byte <= 'z') || (byte >= '0' && byte <= '9') || byte == '-' || byte == '_';
    if (!in_label && (byte != '.' || previous == '.')) return false;
  }
  return true;
}

constexpr uint64_t kEachByte = 0x0101010101010101;

// 0x80 in each byte of `word`, all of them ASCII, that lies in [low, high].
constexpr uint64_t Within(uint64_t word, uint64_t low, uint64_t high) {
  return (word + (0x80 - low) * kEachByte) & ~(word + (0x7f - high) * kEachByte) & 0x80 * kEachByte;
}

// Eight digits as four bytes. `faults` gets 0x80 in the place of each that is no digit.
KF_INLINE uint64_t DecodeWord(uint64_t word, uint64_t& faults) {
  const uint64_t letters = Within(word | 0x20 * kEachByte, 'a', 'f');
  faults = (Within(word, '0', '9') | letters) ^ 0x80 * kEachByte;
  const uint64_t nibbles = (word & 0x0f * kEachByte) + (letters >> 7) * 9;
  const uint64_t bytes = (nibbles << 4 | nibbles >> 8) & 0x00ff00ff00ff00ff;
  const uint64_t pairs = (bytes | bytes >> 8) & 0x0000ffff0000ffff;
  return (pairs | pairs >> 16) & 0xffffffff;
}

void DecodePairs(const uint8_t* __restrict digits, size_t count, uint8_t* __restrict out) {
  for (size_t i = 0; i < count; ++i) {
    uint16_t pair = 0;
    std::memcpy(&pair, digits + 2 * i, sizeof pair);
    const auto nibbles = static_cast<uint16_t>((pair & 0x0f0f) + (pair >> 6 & 0x0101) * 9);
    out[i] = static_cast<uint8_t>(nibbles << 4 | nibbles >> 8);
  }
}

// A batch of digests is decoded as one text, in loops that compilers vectorise.
bool DecodeAllHex(uint8_t* text, size_t size, uint32_t* ends, size_t count) {
  uint32_t odd = 0;
  for (size_t i = 0; i < count; ++i) odd |= ends[i] & 1;
  if (odd != 0) return false;
  // Each byte's distance past the nearer of the two ranges.
  uint8_t faults = 0;
  for (size_t at = 0; at < size; ++at) {
    const auto as_digit = std::max<uint8_t>(text[at] - '0', 9);
    const auto as_letter = std::max<uint8_t>((text[at] | 0x20) - 'a', 5);
    faults |= std::min<uint8_t>(as_digit - 9, as_letter - 5);
  }
  if (faults != 0) return false;
  // In place: first a few bytes by way of a copy, then in doubling steps whose output ends where
  // their input starts.
  uint8_t start[2 * kAsciiStep];
  const size_t first = std::min(size / 2, kAsciiStep);
  std::memcpy(start, text, 2 * first);
  DecodePairs(start, first, text);
  for (size_t done = first; done < size / 2; done *= 2) {
    DecodePairs(text + 2 * done, std::min(done, size / 2 - done), text + done);
  }
  for (size_t i = 0; i < count; ++i) ends[i] /= 2;
  return true;
}

}  // namespace

AsciiSpan ClipAscii(const uint8_t* text, size_t begin, size_t end, uint32_t steps) {
  if ((steps & kTrim) != 0) {
    while (begin < end && IsSpace(text[begin])) ++begin;
    while (begin < end && IsSpace(text[end - 1])) --end;
  }
  const bool has_final_dot = begin < end && text[end - 1] == '.';
  if ((steps & kDomain) != 0 && has_final_dot && IsDomain(text + begin, end - begin)) --end;
  return {begin, end};
}

bool DecodeHex(const uint8_t* text, size_t size, uint8_t* out) {
  if (size % 2 != 0) return false;
  for (size_t at = 0; at < size; at += 8) {
    uint64_t faults = 0;
    const auto bytes = static_cast<uint32_t>(DecodeWord(Load64(text + at), faults));
    // A carry goes only upwards, so whatever follows the text cannot reach into it.
    if (faults != 0 && at + LowestOne(faults) / 8 < size) return false;
    std::memcpy(out + at / 2, &bytes, sizeof bytes);
  }
  return true;
}

void NormalizeAsciiItems(uint8_t* text, size_t size, uint32_t* ends, size_t count, uint32_t steps) {
  if ((steps & kHex) != 0 && DecodeAllHex(text, size, ends, count)) return;
  LowercaseAscii(text, size, steps);
  std::vector<uint8_t> decoded;
  size_t read = 0;
  size_t written = 0;
  for (size_t i = 0; i < count; ++i) {
    const size_t end = ends[i];
    if (end < read || end > size) throw std::out_of_range("A string ends outside the text");
    const AsciiSpan span =
        MayClip(text, read, end) ? ClipAscii(text, read, end, steps) : AsciiSpan{read, end};
    const uint8_t* item = text + span.begin;
    size_t item_size = span.end - span.begin;
    if ((steps & kHex) != 0) {
      if (decoded.size() < item_size / 2 + kAsciiStep) decoded.resize(item_size / 2 + kAsciiStep);
      if (DecodeHex(item, item_size, decoded.data())) {
        item = decoded.data();
        item_size /= 2;
      }
    }
    if (item != text + written) std::memmove(text + written, item, item_size);
    written += item_size;
    ends[i] = static_cast<uint32_t>(written);
    read = end;
  }
}

}  // namespace kf
