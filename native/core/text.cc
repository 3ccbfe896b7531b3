#include "core/text.h"

#include "platform/bits.h"

#if defined(KF_X86_64)
#include <emmintrin.h>
#elif defined(KF_ARM64)
#include <arm_neon.h>
#endif

namespace kf {
namespace {

constexpr size_t kStep = 16;
static_assert(kStep <= kTextSlack);

// Narrows kStep units and returns how many of them, from the first, are ASCII.
KF_INLINE size_t NarrowStep(const char16_t* units, uint8_t* out) {
#if defined(KF_X86_64)
  const __m128i low = _mm_loadu_si128(reinterpret_cast<const __m128i*>(units));
  const __m128i high = _mm_loadu_si128(reinterpret_cast<const __m128i*>(units + 8));
  _mm_storeu_si128(reinterpret_cast<__m128i*>(out), _mm_packus_epi16(low, high));
  // A saturating add sets the sign bit of each unit above 0x7f, and the signed pack keeps it.
  const __m128i bias = _mm_set1_epi16(0x7f80);
  const __m128i signs = _mm_packs_epi16(_mm_adds_epu16(low, bias), _mm_adds_epu16(high, bias));
  return LowestOne(static_cast<uint64_t>(_mm_movemask_epi8(signs)) | 1U << kStep);
#elif defined(KF_ARM64)
  const auto* source = reinterpret_cast<const uint16_t*>(units);
  const uint8x16_t bytes =
      vcombine_u8(vqmovn_u16(vld1q_u16(source)), vqmovn_u16(vld1q_u16(source + 8)));
  vst1q_u8(out, bytes);
  // NEON has no move-mask; a narrowing shift leaves four bits per byte instead.
  const uint16x8_t wide = vreinterpretq_u16_u8(vcgtq_u8(bytes, vdupq_n_u8(0x7f)));
  const uint64_t marks = vget_lane_u64(vreinterpret_u64_u8(vshrn_n_u16(wide, 4)), 0);
  return marks == 0 ? kStep : LowestOne(marks) / 4;
#else
  size_t ascii = 0;
  for (; ascii < kStep && units[ascii] < 0x80; ++ascii) {
    out[ascii] = static_cast<uint8_t>(units[ascii]);
  }
  return ascii;
#endif
}

// How many units, from the first, are ASCII. They are narrowed into `out`.
KF_INLINE size_t NarrowRun(const char16_t* units, size_t count, uint8_t* out) {
  for (size_t at = 0; at < count; at += kStep) {
    const size_t ascii = NarrowStep(units + at, out + at);
    if (ascii < kStep && at + ascii < count) return at + ascii;
  }
  return count;
}

KF_INLINE uint8_t Continuation(uint32_t bits) { return static_cast<uint8_t>(0x80 | (bits & 0x3f)); }

}  // namespace

bool NarrowIfAscii(const char16_t* units, size_t count, uint8_t* out) {
  return NarrowRun(units, count, out) == count;
}

size_t EncodeText(const char16_t* units, size_t count, uint8_t* out) {
  const uint8_t* start = out;
  for (size_t at = 0; at < count;) {
    uint32_t point = units[at];
    if (point < 0x80) {
      const size_t run = NarrowRun(units + at, count - at, out);
      at += run;
      out += run;
      continue;
    }
    ++at;
    if (point < 0x800) {
      *out++ = static_cast<uint8_t>(0xc0 | point >> 6);
    } else if ((point & 0xfc00) == 0xd800 && at < count && (units[at] & 0xfc00) == 0xdc00) {
      point = 0x10000 + ((point & 0x3ff) << 10) + (units[at++] & 0x3ff);
      *out++ = static_cast<uint8_t>(0xf0 | point >> 18);
      *out++ = Continuation(point >> 12);
      *out++ = Continuation(point >> 6);
    } else {
      *out++ = static_cast<uint8_t>(0xe0 | point >> 12);
      *out++ = Continuation(point >> 6);
    }
    *out++ = Continuation(point);
  }
  return static_cast<size_t>(out - start);
}

}  // namespace kf
