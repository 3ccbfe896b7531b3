// AES-NI with SSE2 only, so that it runs on CPUs without AVX.
#include "platform/bits.h"
#include "prf/kernel.h"

#if defined(KF_X86_64)

#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("aes"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("aes")
#endif

#include "prf/algorithm.h"
#include "prf/xmm.h"

namespace kf {
namespace {
struct Aesni {};
}  // namespace

const Kernel kAesniKernel = MakeKernel<Xmm<Aesni>>("aesni");

}  // namespace kf

#if defined(__clang__)
#pragma clang attribute pop
#endif

#endif
