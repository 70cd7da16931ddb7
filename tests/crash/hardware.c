/* Makes two folders in memory pass for a disk and a stick. */
#include "crash.h"
#include "drowse/segments.h"

#include <unistd.h>

/* So that a few small files fill several. */
#define SEGMENT_BYTES (40 * KIB)

typedef struct Shift {
    int64_t from_ns;
    int64_t by_ns;
} Shift;

static pthread_mutex_t shifts_lock = PTHREAD_MUTEX_INITIALIZER;
static Shift *shifts;
static size_t shift_count;
int (*before_read)(int fd);

__typeof__(time_now_ns) __wrap_time_now_ns, __real_time_now_ns;
__typeof__(segments_open) __wrap_segments_open, __real_segments_open;
__typeof__(disk_watch) __wrap_disk_watch;
ssize_t __wrap_io_read(int fd, void *buffer, size_t size, uint64_t offset);
ssize_t __real_io_read(int fd, void *buffer, size_t size, uint64_t offset);
bool __wrap_spindle_shared(int fd, int other_fd);

int64_t shifted_time(int64_t real_ns)
{
    pthread_mutex_lock(&shifts_lock);
    size_t i = shift_count;
    while (i > 0 && shifts[i - 1].from_ns > real_ns)
        i--;
    int64_t by_ns = i > 0 ? shifts[i - 1].by_ns : 0;
    pthread_mutex_unlock(&shifts_lock);
    return real_ns + by_ns;
}

void let_time_pass(int64_t ns)
{
    pthread_mutex_lock(&shifts_lock);
    Shift next = {__real_time_now_ns(), ns + (shift_count ? shifts[shift_count - 1].by_ns : 0)};
    ARRAY_PUSH(shifts, shift_count, next);
    pthread_mutex_unlock(&shifts_lock);
    wait_for_tick();
}

int64_t __wrap_time_now_ns(void)
{
    return shifted_time(__real_time_now_ns());
}

int __wrap_segments_open(Stick *stick, const Keys *keys, UNUSED uint64_t segment_bytes,
                         uint64_t chunk_bytes, Segments **ret)
{
    return __real_segments_open(stick, keys, SEGMENT_BYTES, chunk_bytes, ret);
}

/* As root it would hear of everything in /dev/shm. */
void __wrap_disk_watch(UNUSED Disk *disk, UNUSED OutsideListener *listener, UNUSED void *context)
{
}

ssize_t __wrap_io_read(int fd, void *buffer, size_t size, uint64_t offset)
{
    int r = before_read ? before_read(fd) : 0;
    return r < 0 ? r : __real_io_read(fd, buffer, size, offset);
}

bool __wrap_spindle_shared(UNUSED int fd, UNUSED int other_fd)
{
    return false;
}

void wait_for_tick(void)
{
    int64_t from_ns = __real_time_now_ns();
    struct timespec now;
    while (clock_gettime(CLOCK_REALTIME_COARSE, &now) == 0 &&
           now.tv_sec * NS_PER_S + now.tv_nsec <= from_ns)
        usleep(1000);
}

Device device_of(int fd, char name[NAME_MAX + 1])
{
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
    REQUIRE(readlink(link, path, sizeof(path) - 1) > 0);
    snprintf(name, NAME_MAX + 1, "%s", strrchr(path, '/') + 1);
    char *found = strstr(path, "/" STICK);
    size_t length = strlen("/" STICK);
    return found && (found[length] == '/' || !found[length]) ? DEVICE_STICK : DEVICE_DISK;
}
