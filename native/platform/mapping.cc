#include "platform/mapping.h"

#include <new>
#include <stdexcept>

#include "platform/pages.h"

#if defined(_WIN32)
#include "platform/windows_handle.h"
#else
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#endif

namespace kf {
namespace {

constexpr const char* kUnmappable = "The system cannot map this file. Choose another tempDir";

}  // namespace

#if defined(_WIN32)

Mapping::Mapping(int fd) {
  const HANDLE file = HandleOf(fd);
  LARGE_INTEGER size{};
  if (GetFileSizeEx(file, &size) == 0) throw std::invalid_argument(kUnmappable);
  const HANDLE section = CreateFileMappingW(file, nullptr, PAGE_READONLY, 0, 0, nullptr);
  if (section == nullptr) throw std::invalid_argument(kUnmappable);
  size_ = static_cast<size_t>(size.QuadPart);
  data_ = static_cast<uint8_t*>(MapViewOfFile(section, FILE_MAP_READ, 0, 0, size_));
  CloseHandle(section);
  if (data_ == nullptr) throw std::bad_alloc();
}

Mapping::~Mapping() { UnmapViewOfFile(data_); }

#else

Mapping::Mapping(int fd) {
  const off_t size = lseek(fd, 0, SEEK_END);  // fstat would need glibc 2.33
  if (size <= 0 || static_cast<uint64_t>(size) > SIZE_MAX) throw std::invalid_argument(kUnmappable);
  size_ = static_cast<size_t>(size);
  void* pages = mmap(nullptr, size_, PROT_READ, MAP_SHARED, fd, 0);
  if (pages == MAP_FAILED) {  // NOLINT(performance-no-int-to-ptr)
    if (errno == ENOMEM) throw std::bad_alloc();
    throw std::invalid_argument(kUnmappable);
  }
  data_ = static_cast<uint8_t*>(pages);
  PreferHugePages(data_, size_);
}

Mapping::~Mapping() { munmap(data_, size_); }

#endif

}  // namespace kf
