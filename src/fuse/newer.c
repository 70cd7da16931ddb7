/* Requests that libfuse 3.14 has no handler for. */
#include "internal.h"

bool answer_beside_libfuse(UNUSED Session *session, UNUSED const struct fuse_in_header *request)
{
    return false;
}
