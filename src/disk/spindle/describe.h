/* What kind of drive a block device is. Also has the functions of drives.h that answer that. */
#pragma once

#include "drowse/drives.h"

/* `folder` is the real path of a whole device in sysfs, which names each adapter on the way. */
Drive drive_describe(const char *folder);
