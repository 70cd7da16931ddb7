/* Comparing, copying and encoding what is known of a node. */
#include "drowse/inode.h"
#include "drowse/map.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <wctype.h>

/* Where Inode's small fields lie in the one number that stores them. */
enum {
    BIT_NEEDS_DISK,
    BIT_ENCRYPTED,
    BIT_IGNORES_CASE,
    BIT_HAS_FLAGS,
    BIT_HAS_OWN_BIRTH,
    SHIFT_DOMAIN = 8,
    SHIFT_INHERITANCE = 24,
};

int64_t time_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

struct timespec time_from_ns(int64_t ns)
{
    int64_t rest = ns % NS_PER_S;
    return (struct timespec){ns / NS_PER_S - (rest < 0), rest < 0 ? rest + NS_PER_S : rest};
}

bool time_equal(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

bool stamp_same_inode(const Stamp *a, const Stamp *b)
{
    return a->ino == b->ino && a->birth_ns == b->birth_ns;
}

bool stamp_equal(const Stamp *a, const Stamp *b)
{
    return stamp_same_inode(a, b) && a->ctime_ns == b->ctime_ns && a->size == b->size;
}

uint64_t stamp_hash(const Stamp *stamp)
{
    uint64_t hash = hash_mix(hash_mix(stamp->ino) + (uint64_t)stamp->birth_ns);
    return hash_mix(hash_mix(hash + (uint64_t)stamp->ctime_ns) + stamp->size);
}

bool name_is_valid(const char *name)
{
    return name[0] && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
           strlen(name) <= NAME_MAX;
}

static locale_t unicode;

static void load_unicode(void)
{
    unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
}

/* A byte that begins no sequence of UTF-8 stands for itself, beyond all characters. */
static uint32_t next_character(const unsigned char **text)
{
    unsigned char first = *(*text)++;
    unsigned more = first >= 0xF0 ? 3 : first >= 0xE0 ? 2 : first >= 0xC2 ? 1 : 0;
    uint32_t character = more ? first & 0x3FU >> more : first;
    for (unsigned i = 0; i < more; i++) {
        if (((*text)[i] & 0xC0) != 0x80)
            return 0x200000U + first;
        character = character << 6 | ((*text)[i] & 0x3FU);
    }
    *text += more;
    return more || first < 0x80 ? character : 0x200000U + first;
}

static uint32_t upper_case(uint32_t character)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (character < 0x80)
        return character >= 'a' && character <= 'z' ? character - 'a' + 'A' : character;
    pthread_once(&once, load_unicode);
    return unicode ? towupper_l(character, unicode) : character;
}

uint64_t name_hash(const char *name, bool ignore_case)
{
    uint64_t hash = 0;
    for (const unsigned char *at = (const unsigned char *)name; *at;)
        hash = hash_mix(hash + (ignore_case ? upper_case(next_character(&at)) : *at++));
    return hash;
}

bool only_attributes_differ(const Attr *before, const Attr *now)
{
    return before->size == now->size && time_equal(before->mtime, now->mtime) &&
           (before->mode != now->mode || before->uid != now->uid || before->gid != now->gid ||
            before->nlink != now->nlink);
}

void inode_inherit(Inode *inode, const Inode *folder)
{
    bool is_folder = S_ISDIR(inode->attr.mode);
    inode->domain = folder->domain;
    inode->inheritance = is_folder ? folder->inheritance : 0;
    inode->ignores_case = is_folder && folder->ignores_case;
    Xattr xattr;
    if ((is_folder || S_ISREG(inode->attr.mode)) &&
        xattrs_find(folder->xattrs, XATTR_COMPRESSION, &xattr))
        xattrs_set(&inode->xattrs, xattr.name, xattr.value, xattr.size);
}

void inode_cleanup(Inode *inode)
{
    free(inode->target);
    free(inode->xattrs);
    *inode = (Inode){0};
}

Inode inode_copy(const Inode *inode)
{
    Inode copy = *inode;
    if (inode->target)
        copy.target = xstrdup(inode->target);
    if (inode->xattrs)
        copy.xattrs = xmemdup(inode->xattrs, sizeof(Xattrs) + inode->xattrs->size);
    return copy;
}

Inode *inode_clone(const Inode *inode)
{
    if (!inode)
        return NULL;
    Inode copy = inode_copy(inode);
    return xmemdup(&copy, sizeof(copy));
}

void inode_free(Inode *inode)
{
    if (inode)
        inode_cleanup(inode);
    free(inode);
}

void listing_cleanup(Listing *listing)
{
    for (size_t i = 0; i < listing->count; i++) {
        free(listing->items[i].name);
        inode_cleanup(&listing->items[i].inode);
    }
    free(listing->items);
    *listing = (Listing){0};
}

void put_time(Writer *writer, struct timespec time)
{
    put_signed(writer, time.tv_sec);
    put_number(writer, (uint64_t)time.tv_nsec);
}

struct timespec get_time(Reader *reader)
{
    struct timespec time;
    time.tv_sec = get_signed(reader);
    time.tv_nsec = get_number32(reader);
    reader->failed |= time.tv_nsec >= NS_PER_S;
    return time;
}

void put_attr(Writer *writer, const Attr *attr)
{
    put_number(writer, attr->size);
    put_number(writer, attr->blocks);
    put_time(writer, attr->atime);
    put_time(writer, attr->mtime);
    put_signed(writer, attr->ctime_ns);
    put_number(writer, attr->mode);
    put_number(writer, attr->nlink);
    put_number(writer, attr->uid);
    put_number(writer, attr->gid);
    put_number(writer, attr->rdev);
}

Attr get_attr(Reader *reader)
{
    Attr attr = {0};
    attr.size = get_number(reader);
    attr.blocks = get_number(reader);
    attr.atime = get_time(reader);
    attr.mtime = get_time(reader);
    attr.ctime_ns = get_signed(reader);
    attr.mode = get_number32(reader);
    attr.nlink = get_number32(reader);
    attr.uid = get_number32(reader);
    attr.gid = get_number32(reader);
    attr.rdev = get_number32(reader);
    reader->failed |= attr.size > INT64_MAX;
    return attr;
}

void get_xattrs(Reader *reader, Xattrs **xattrs)
{
    Reader packed = {0};
    packed.data = get_blob(reader, &packed.left);
    for (Xattr xattr; xattrs_next(&packed, &xattr);)
        xattrs_set(xattrs, xattr.name, xattr.value, xattr.size);
    reader->failed |= packed.failed;
}

void put_inode(Writer *writer, const Inode *inode)
{
    put_number(writer, inode->id);
    put_attr(writer, &inode->attr);
    /* The stamp mostly repeats the above, which makes these differences one byte each. */
    put_number(writer, inode->stamp.ino ^ inode->id);
    put_number(writer, (uint64_t)(inode->stamp.birth_ns ^ inode->attr.ctime_ns));
    put_number(writer, (uint64_t)(inode->stamp.ctime_ns ^ inode->attr.ctime_ns));
    put_number(writer, inode->stamp.size ^ inode->attr.size);
    bool has_flags = inode->attr.flags != 0;
    bool has_own_birth = inode->attr.birth_ns != inode->stamp.birth_ns;
    put_number(writer, (uint64_t)inode->needs_disk << BIT_NEEDS_DISK |
                           (uint64_t)has_flags << BIT_HAS_FLAGS |
                           (uint64_t)has_own_birth << BIT_HAS_OWN_BIRTH |
                           (uint64_t)inode->encrypted << BIT_ENCRYPTED |
                           (uint64_t)inode->ignores_case << BIT_IGNORES_CASE |
                           (uint64_t)inode->domain << SHIFT_DOMAIN |
                           (uint64_t)inode->inheritance << SHIFT_INHERITANCE);
    if (has_flags)
        put_number(writer, inode->attr.flags);
    if (has_own_birth)
        put_number(writer, (uint64_t)(inode->attr.birth_ns ^ inode->attr.ctime_ns));
    if (S_ISLNK(inode->attr.mode))
        put_string(writer, inode->target);
    Reader xattrs = xattrs_reader(inode->xattrs);
    put_blob(writer, xattrs.data, xattrs.left);
}

Inode get_inode(Reader *reader)
{
    Inode inode = {.id = get_number(reader)};
    inode.attr = get_attr(reader);
    inode.stamp.ino = get_number(reader) ^ inode.id;
    inode.stamp.birth_ns = (int64_t)get_number(reader) ^ inode.attr.ctime_ns;
    inode.stamp.ctime_ns = (int64_t)get_number(reader) ^ inode.attr.ctime_ns;
    inode.stamp.size = get_number(reader) ^ inode.attr.size;
    uint64_t fields = get_number(reader);
    inode.needs_disk = fields >> BIT_NEEDS_DISK & 1;
    inode.encrypted = fields >> BIT_ENCRYPTED & 1;
    inode.ignores_case = fields >> BIT_IGNORES_CASE & 1;
    inode.domain = (uint16_t)(fields >> SHIFT_DOMAIN);
    inode.inheritance = (uint16_t)(fields >> SHIFT_INHERITANCE);
    if (fields >> BIT_HAS_FLAGS & 1)
        inode.attr.flags = get_number32(reader);
    inode.attr.birth_ns = fields >> BIT_HAS_OWN_BIRTH & 1
                              ? (int64_t)get_number(reader) ^ inode.attr.ctime_ns
                              : inode.stamp.birth_ns;
    if (S_ISLNK(inode.attr.mode))
        inode.target = xstrdup(get_string(reader));
    get_xattrs(reader, &inode.xattrs);
    return inode;
}

void put_listed(Writer *writer, const char *name, const Inode *inode)
{
    put_string(writer, name);
    put_inode(writer, inode);
}

int listing_decode(Reader reader, Listing *listing)
{
    Listing decoded = {0};
    while (reader.left > 0 && !reader.failed) {
        Listed item = {.name = xstrdup(get_string(&reader))};
        item.inode = get_inode(&reader);
        reader.failed |= !name_is_valid(item.name);
        ARRAY_PUSH(decoded.items, decoded.count, item);
    }
    if (reader.failed) {
        listing_cleanup(&decoded);
        return -EBADMSG;
    }
    *listing = decoded;
    return 0;
}
