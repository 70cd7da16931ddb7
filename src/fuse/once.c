/* Carrying a change out once, however often the kernel sends it. */
#include "internal.h"

ssize_t change_once(fuse_req_t request, const Change *change, Found *found)
{
    Caller caller = caller_of(request);
    return tree_change(tree_of(request), &caller, change, found);
}
