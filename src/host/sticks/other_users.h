/* Whether anything but drowse depends on a stick, and so would suffer if it dropped out. */
#pragma once

#include "drowse/drives.h"

/* Swap on the drives, or a program that runs from them or has a file open on them. */
bool other_users_exist(const Drives *drives);
