// Compiled for the baseline CPU: nothing here may use an instruction it has not yet detected.
#include <array>

#include "platform/bits.h"
#include "prf/kernel.h"

#if defined(KF_X86_64) && !defined(_MSC_VER)
#include <cpuid.h>
#elif defined(KF_ARM64) && defined(_WIN32)
#include <windows.h>
#elif defined(KF_ARM64) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace kf {
namespace {

using KernelList = std::array<const Kernel*, 2>;

#if defined(KF_X86_64)

struct CpuidLeaf {
  uint32_t eax, ebx, ecx, edx;
};

CpuidLeaf Cpuid(int leaf) {
  CpuidLeaf out{};
#if defined(_MSC_VER)
  int registers[4];
  __cpuidex(registers, leaf, 0);
  std::memcpy(&out, registers, sizeof out);
#else
  __cpuid_count(leaf, 0, out.eax, out.ebx, out.ecx, out.edx);
#endif
  return out;
}

// XGETBV faults unless CPUID reports OSXSAVE.
bool SystemSavesYmmRegisters() {
#if defined(_MSC_VER)
  const uint64_t enabled = _xgetbv(0);
#else
  uint32_t enabled = 0;
  __asm__ __volatile__("xgetbv" : "=a"(enabled) : "c"(0) : "edx");
#endif
  return (enabled & 6) == 6;
}

bool HasBit(uint32_t flags, int bit) { return ((flags >> bit) & 1) != 0; }

KernelList Detect() {
  constexpr int kAes = 25, kOsxsave = 27, kAvx = 28;  // leaf 1, ECX
  constexpr int kBmi1 = 3, kAvx2 = 5, kBmi2 = 8;      // leaf 7, EBX
  constexpr int kVaes = 9;                            // leaf 7, ECX
  const uint32_t basic = Cpuid(1).ecx;
  if (!HasBit(basic, kAes)) return {};
  if (Cpuid(0).eax >= 7 && HasBit(basic, kOsxsave) && HasBit(basic, kAvx) &&
      SystemSavesYmmRegisters()) {
    const CpuidLeaf extended = Cpuid(7);
    if (HasBit(extended.ebx, kBmi1) && HasBit(extended.ebx, kAvx2) && HasBit(extended.ebx, kBmi2) &&
        HasBit(extended.ecx, kVaes)) {
      return {&kVaesKernel, &kAesniKernel};
    }
  }
  return {&kAesniKernel};
}

#elif defined(KF_ARM64)

bool HasAes() {
#if defined(__APPLE__)
  return true;  // Every 64-bit Apple CPU has it.
#elif defined(_WIN32)
  return IsProcessorFeaturePresent(PF_ARM_V8_CRYPTO_INSTRUCTIONS_AVAILABLE) != 0;
#elif defined(__linux__)
  constexpr uint64_t kHwcapAes = 1 << 3;
  return (getauxval(AT_HWCAP) & kHwcapAes) != 0;
#else
  return false;
#endif
}

KernelList Detect() { return HasAes() ? KernelList{&kArmv8Kernel} : KernelList{}; }

#else

KernelList Detect() { return {}; }

#endif

}  // namespace

const Kernel* SupportedKernel(size_t rank) {
  static const KernelList kernels = Detect();
  return rank < kernels.size() ? kernels[rank] : nullptr;
}

}  // namespace kf
