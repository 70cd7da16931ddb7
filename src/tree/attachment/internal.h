/* What the files of this folder share. Only they get a Attachment that can be written. */
#pragma once

#include "attachment.h"

static inline Attachment *own(const Tree *tree)
{
    return (Attachment *)tree->stick;
}
