#pragma once

#if defined(_WIN32)

#include <windows.h>

namespace kf {

// Descriptors belong to the host's C runtime, which need not be the one linked here.
inline HANDLE HandleOf(int fd) {
  const HMODULE library = GetModuleHandleW(L"libnode.dll");
  const FARPROC found =
      GetProcAddress(library != nullptr ? library : GetModuleHandleW(nullptr), "uv_get_osfhandle");
  if (found == nullptr) return nullptr;
  return reinterpret_cast<HANDLE (*)(int)>(reinterpret_cast<void (*)()>(found))(fd);
}

}  // namespace kf

#endif
