// The addon's functions, by file. lib/engine/native/addon.ts declares their signatures.
#pragma once

#include "binding/arguments.h"

namespace kf {

void ExportSingle(Exports& exports);
void ExportBatch(Exports& exports);
void ExportEncode(Exports& exports);
void ExportLifecycle(Exports& exports);
void ExportSeeds(Exports& exports);
void ExportFiles(Exports& exports);

}  // namespace kf
