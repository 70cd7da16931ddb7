/* What the files of this folder share. Only they get a Route that can be written. */
#pragma once

#include "route.h"

static inline Route *own(const Tree *tree)
{
    return (Route *)tree->route;
}
