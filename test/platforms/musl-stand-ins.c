// What Debian's libstdc++.a takes from glibc and musl lacks. It lets Bun's musl build start here.
// NOLINTBEGIN(bugprone-reserved-identifier)
#include <stdarg.h>
#include <stdio.h>
#include <sys/random.h>
#include <time.h>

char __libc_single_threaded = 0;

unsigned arc4random(void) {
  unsigned value = 0;
  getrandom(&value, sizeof value, 0);
  return value;
}

int __sprintf_chk(char* out, int flag, size_t size, const char* format, ...) {
  (void)flag;
  va_list arguments;
  va_start(arguments, format);
  // NOLINTNEXTLINE(clang-analyzer-security.insecureAPI.DeprecatedOrUnsafeBufferHandling)
  const int written = vsnprintf(out, size, format, arguments);
  va_end(arguments);
  return written;
}

size_t __strftime_l(char* out, size_t size, const char* format, const struct tm* time,
                    locale_t locale) {
  return strftime_l(out, size, format, time, locale);
}

// A thread's destructors are then never run, which a short test can bear.
int __cxa_thread_atexit_impl(void (*destructor)(void*), void* object, void* library) {
  (void)destructor;
  (void)object;
  (void)library;
  return 0;
}

// Finds nothing, so this library cannot unwind. The addon brings its own unwinder.
int _dl_find_object(void* address, void* result) {
  (void)address;
  (void)result;
  return -1;
}
// NOLINTEND(bugprone-reserved-identifier)
