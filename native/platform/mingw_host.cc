// Finds Node-API in whatever program loads the addon. An import library would name NODE.EXE, and
// so shut out Electron and a renamed Node.js. MSVC builds get the same from node-gyp's delay-load
// hook. The prebuild script defines KF_NODE_API(X) as X(name) for each function.
#if defined(__MINGW32__)

#include <windows.h>

namespace {

FARPROC FromHost(const char* name) {
  const HMODULE library = GetModuleHandleW(L"libnode.dll");
  return GetProcAddress(library != nullptr ? library : GetModuleHandleW(nullptr), name);
}

}  // namespace

// A call to an imported function goes through the pointer of this name.
#define KF_IMPORT(name) FARPROC __imp_##name = FromHost(#name);
extern "C" {
KF_NODE_API(KF_IMPORT)
}

#endif
