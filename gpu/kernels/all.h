// Every kernel, for the devices that run them.
#pragma once

#include "gpu/kernels/align.h"
#include "gpu/kernels/decay.h"
#include "gpu/kernels/gradients.h"
#include "gpu/kernels/integrate.h"
#include "gpu/kernels/iterate.h"
#include "gpu/kernels/merge.h"
#include "gpu/kernels/mesh.h"
#include "gpu/kernels/prepare.h"
#include "gpu/kernels/raycast.h"
#include "gpu/kernels/surfels.h"
#include "gpu/kernels/warp.h"
