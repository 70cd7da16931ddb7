#include "drowse/inode.h"

#include <stdlib.h>
#include <string.h>

Reader xattrs_reader(const Xattrs *xattrs)
{
    return xattrs ? (Reader){.data = xattrs->data, .left = xattrs->size} : (Reader){0};
}

bool xattrs_next(Reader *reader, Xattr *xattr)
{
    if (reader->left == 0)
        return false;
    xattr->name = get_string(reader);
    xattr->value = get_blob(reader, &xattr->size);
    return !reader->failed;
}

bool xattrs_find(const Xattrs *xattrs, const char *name, Xattr *xattr)
{
    Xattr each;
    for (Reader reader = xattrs_reader(xattrs); xattrs_next(&reader, &each);) {
        if (strcmp(each.name, name) != 0)
            continue;
        if (xattr)
            *xattr = each;
        return true;
    }
    return false;
}

bool xattrs_agree(const Xattrs *a, const Xattrs *b, const char *name)
{
    Xattr one = {0}, other = {0};
    return xattrs_find(a, name, &one) == xattrs_find(b, name, &other) && one.size == other.size &&
           (one.size == 0 || memcmp(one.value, other.value, one.size) == 0);
}

static void put_xattr(Writer *writer, const Xattr *xattr)
{
    put_string(writer, xattr->name);
    put_blob(writer, xattr->value, xattr->size);
}

/* `added` may point into the old set. */
static void rebuild(Xattrs **xattrs, const char *without, const Xattr *added)
{
    AUTO(writer) Writer packed = {0};
    Xattr each;
    for (Reader reader = xattrs_reader(*xattrs); xattrs_next(&reader, &each);)
        if (strcmp(each.name, without) != 0)
            put_xattr(&packed, &each);
    if (added)
        put_xattr(&packed, added);

    free(*xattrs);
    *xattrs = NULL;
    if (packed.size == 0)
        return;
    *xattrs = xmalloc(sizeof(Xattrs) + packed.size);
    (*xattrs)->size = packed.size;
    memcpy((*xattrs)->data, packed.data, packed.size);
}

void xattrs_set(Xattrs **xattrs, const char *name, const void *value, size_t size)
{
    rebuild(xattrs, name, &(Xattr){name, value, size});
}

void xattrs_remove(Xattrs **xattrs, const char *name)
{
    rebuild(xattrs, name, NULL);
}
