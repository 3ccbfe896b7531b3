// Memory straight from the operating system.
#pragma once

#include <cstddef>
#include <cstdint>

namespace kf {

enum class Backing { kOnTouch, kAtOnce };

// Zeroed. Throws std::bad_alloc.
uint8_t* MapPages(size_t size, Backing backing);
void UnmapPages(uint8_t* pages, size_t size);

// Best effort: a system that refuses still leaves the pages usable.
void PreferHugePages(uint8_t* pages, size_t size);
void KeepOutOfSwapAndDumps(uint8_t* pages, size_t size);

}  // namespace kf
