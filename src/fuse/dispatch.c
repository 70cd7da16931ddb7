/* The first look at each request, before libfuse decodes it. */
#include "newer.h"

#include <string.h>

static void forget(const Session *session, const struct fuse_in_header *header)
{
    if (header->opcode == FUSE_FORGET) {
        const struct fuse_forget_in *one = (const void *)(header + 1);
        tree_forget_number(session->tree, header->nodeid, one->nlookup);
        return;
    }
    const struct fuse_batch_forget_in *batch = (const void *)(header + 1);
    const struct fuse_forget_one *items = (const void *)(batch + 1);
    for (uint32_t i = 0; i < batch->count; i++)
        tree_forget_number(session->tree, items[i].nodeid, items[i].nlookup);
}

/* The node that a request names besides the one in its header, or 0. */
static uint64_t second_node(const struct fuse_in_header *header)
{
    if (header->opcode == FUSE_RENAME || header->opcode == FUSE_RENAME2)
        return ((const struct fuse_rename_in *)(header + 1))->newdir;
    return header->opcode == FUSE_LINK ? ((const struct fuse_link_in *)(header + 1))->oldnodeid : 0;
}

/* Sees to it that the nodes are in memory. A file handle names one that the kernel has forgotten.
 */
static int recall(const Session *session, const struct fuse_in_header *header)
{
    if (header->nodeid == 0 || header->opcode == FUSE_STATFS ||
        (header->opcode == FUSE_LOOKUP && strcmp((const char *)(header + 1), ".") == 0))
        return 0;
    Caller caller = {(pid_t)header->pid};
    int r = tree_recall(session->tree, &caller, header->nodeid);
    return r == 0 && second_node(header) ? tree_recall(session->tree, &caller, second_node(header))
                                         : r;
}

static void keep_init(InFlight *in_flight, const struct fuse_in_header *header)
{
    size_t size = MIN(header->len - sizeof(*header), sizeof(in_flight->init.arguments));
    memmove(in_flight->init.arguments, header + 1, size);
    in_flight->init.header = *header;
    in_flight->init.header.len = (uint32_t)(sizeof(*header) + size);
}

void dispatch(Session *session, Desk *desk, struct fuse_in_header *header)
{
    if (header->opcode == FUSE_FORGET || header->opcode == FUSE_BATCH_FORGET) {
        forget(session, header);
        return;
    }
    if (header->opcode == FUSE_INIT)
        keep_init(session->in_flight, header);
    wire_receive(desk, header);
    int r = recall(session, header);
    if (r < 0) {
        wire_refuse(session, header->unique, r);
        return;
    }
    translate_newer_request(header);
    fuse_session_process_buf(session->fuse, &(struct fuse_buf){header->len, .mem = header});
}

/* libfuse answers it, and the kernel refuses the answer, since it has had one. */
void dispatch_init_again(Session *session)
{
    InFlight *in_flight = session->in_flight;
    if (in_flight->init.header.len > 0)
        dispatch(session, &in_flight->desks[0], &in_flight->init.header);
}

bool answer_handle_lookup(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    bool parent = strcmp(name, "..") == 0;
    if (!parent && strcmp(name, ".") != 0)
        return false;
    Caller caller = caller_of(request);
    Found found;
    int r = tree_lookup_number(tree_of(request), &caller, ino, parent, &found);
    if (r < 0)
        fuse_reply_err(request, -r);
    else
        reply_entry(request, &found, NULL);
    return true;
}
