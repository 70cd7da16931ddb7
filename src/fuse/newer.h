/* For the handlers to which newer.c passes the requests that libfuse 3.14 does not know. */
#pragma once

#include "internal.h"

/* Call on the thread that is about to hand the request to libfuse. */
void translate_newer_request(struct fuse_in_header *request);
/* Whether this thread's create is one of a file without a name. */
bool request_is_tmpfile(void);
/* Whether this thread's request for attributes is to be answered with reply_statx(). */
bool request_is_statx(void);
void reply_statx(fuse_req_t request, const Found *found);
