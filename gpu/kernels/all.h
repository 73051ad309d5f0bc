// Every kernel, for the devices that run them.
#pragma once

#include "gpu/kernels/align.h"
#include "gpu/kernels/fuse.h"
#include "gpu/kernels/merge.h"
#include "gpu/kernels/mesh.h"
#include "gpu/kernels/prepare.h"
#include "gpu/kernels/raycast.h"
#include "gpu/kernels/slopes.h"
#include "gpu/kernels/wear.h"
