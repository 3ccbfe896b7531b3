// Preloaded to hide AES from an emulated ARM CPU, since qemu has no model without it.
#define _GNU_SOURCE  // NOLINT(bugprone-reserved-identifier)
#include <dlfcn.h>
#include <sys/auxv.h>

unsigned long getauxval(unsigned long type) {
  enum { kHwcapAes = 1 << 3 };
  unsigned long (*real)(unsigned long) = dlsym(RTLD_NEXT, "getauxval");
  return type == AT_HWCAP ? real(type) & ~(unsigned long)kHwcapAes : real(type);
}
