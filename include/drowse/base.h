/*
 * What every module uses: allocation, scope-based cleanup, clocks and error messages.
 *
 * Functions return 0 or a count on success and a negative errno on failure. Running out of memory
 * aborts: a half-applied change is worse than a crash, which the journal is built to survive.
 */
#pragma once

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>
#include <sys/types.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define NEVER UINT64_MAX

/* The unit in which contents are cached. A file's last block may be shorter. */
#define BLOCK_BYTES (128 * KIB)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF(string, first) __attribute__((format(printf, string, first)))
#ifndef UNUSED
#define UNUSED __attribute__((unused))
#endif

/* `AUTO(fd) int fd = ...` calls fd_cleanup(&fd) when the scope ends. */
#define AUTO(kind) __attribute__((cleanup(kind##_cleanup), unused))
void memory_cleanup(void *pointer_to_pointer);
void fd_cleanup(int *fd);
/* Takes a descriptor out of an AUTO(fd) variable. */
int fd_take(int *fd);

void *xmalloc(size_t size) __attribute__((returns_nonnull));
void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *xrealloc(void *memory, size_t count, size_t size) __attribute__((returns_nonnull));
void *xmemdup(const void *memory, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text) __attribute__((returns_nonnull));
char *xasprintf(const char *format, ...) PRINTF(1, 2) __attribute__((returns_nonnull));

/* Zeroed memory for keys: kept out of swap and core dumps, and wiped when freed. Fork first. */
void *secret_alloc(size_t size) __attribute__((returns_nonnull));
void secret_free(void *secret); /* accepts NULL */

/* Makes room for element `count` of an array that only ever grows through this function. */
void *array_grow(void *items, size_t count, size_t size) __attribute__((returns_nonnull));
#define ARRAY_PUSH(items, count, ...)                                                              \
    do {                                                                                           \
        (items) = array_grow((items), (count), sizeof(*(items)));                                  \
        (items)[(count)] = (__VA_ARGS__);                                                          \
        (count)++;                                                                                 \
    } while (0)
/* qsort that accepts an empty array. */
void array_sort(void *items, size_t count, size_t size, int (*compare)(const void *, const void *));
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* The negative errno of the call that just failed; never 0. */
static inline int last_error(void)
{
    int error = -errno;
    return error < 0 ? error : -EIO;
}

/* Milliseconds since 1970 as of start-up, advancing steadily from then on, through suspend too. */
uint64_t clock_now_ms(void);
/* Milliseconds that stand still during suspend, for time-outs. */
uint64_t clock_running_ms(void);
/* Waits until signalled or until clock_running_ms() reaches the deadline, which may be NEVER. */
void cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, uint64_t deadline_ms);
/* Whether the calling thread holds the mutex. Only for assertions. */
bool mutex_is_held(pthread_mutex_t *mutex);
#define assert_locked(mutex) assert(mutex_is_held(mutex))
/* Starts a thread that takes no signals. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);

/* A sentence for the user: what happened, to what, and what to do. */
typedef struct Error {
    char message[1024];
} Error;

/* Fills in `error`, which may be NULL. */
void error_format(Error *error, const char *format, ...) PRINTF(2, 3);
/* The same, as an expression whose value is `code`, a negative errno. */
#define error_set(error, code, ...) (error_format((error), __VA_ARGS__), (code))
