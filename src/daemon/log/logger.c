#include "logger.h"

#include "drowse/bytes.h"

#include <inttypes.h>
#include <string.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

#define QUEUE_MAX_BYTES (256 * KIB) /* twice this for errors */
#define RECHECK_MS 5000             /* whether the disk has woken, while messages are held */
#define STOP_WAIT_S 2

static struct {
    pthread_mutex_t lock; /* guards all down to `watch_lock`; never held over a system call */
    pthread_cond_t changed;
    Writer queue;
    bool has_news;   /* a message came since the thread last decided whether to write */
    bool has_urgent; /* the queue goes out even if the disk sleeps */
    bool has_trouble;
    uint64_t dropped;
    bool is_starting;
    Writer startup_trouble;
    bool is_stopping;

    /*
     * Guards the next two. Code that logs holds the tree's lock and takes `lock`, while `asleep`
     * takes the tree's lock, so calling it under `lock` could deadlock.
     */
    pthread_mutex_t watch_lock;
    DiskAsleep *asleep;
    void *context;

    LogTarget target;
    bool foreground;
    pthread_t thread;
} logger = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .changed = PTHREAD_COND_INITIALIZER,
    .watch_lock = PTHREAD_MUTEX_INITIALIZER,
};

static void put_line(Writer *lines, LogStyle style, LogLevel level, const char *message)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO, LOG_DEBUG};
    char prefix[64] = "drowse: ";
    if (style == STYLE_JOURNAL)
        snprintf(prefix, sizeof(prefix), "<%d>", priorities[level]);
    if (style == STYLE_DATED) {
        struct tm now;
        size_t length =
            strftime(prefix, sizeof(prefix), "%F %T ", localtime_r(&(time_t){time(NULL)}, &now));
        snprintf(prefix + length, sizeof(prefix) - length, "%s: ", names[level]);
    }
    put_raw(lines, prefix, strlen(prefix));
    put_raw(lines, message, strlen(message));
    put_raw(lines, "\n", 1);
}

static void enqueue(LogLevel level, const char *message)
{
    pthread_mutex_lock(&logger.lock);
    if (logger.queue.size < QUEUE_MAX_BYTES * (level == LEVEL_ERROR ? 2 : 1))
        put_line(&logger.queue, logger.target.style, level, message);
    else
        logger.dropped++;

    bool is_trouble = level <= LEVEL_WARNING;
    if (is_trouble && logger.is_starting && logger.startup_trouble.size < QUEUE_MAX_BYTES)
        put_line(&logger.startup_trouble, STYLE_PLAIN, level, message);
    logger.has_trouble |= is_trouble;
    logger.has_urgent |= level <= logger.target.urgent;
    logger.has_news = true;
    pthread_cond_signal(&logger.changed);
    pthread_mutex_unlock(&logger.lock);
}

static bool disk_is_asleep(void)
{
    pthread_mutex_lock(&logger.watch_lock);
    bool asleep = logger.asleep && logger.asleep(logger.context);
    pthread_mutex_unlock(&logger.watch_lock);
    return asleep;
}

/* Called with the lock, which it lets go of meanwhile. */
static void write_queue_if_allowed(void)
{
    logger.has_news = false;
    if (!logger.has_urgent && !logger.is_stopping) {
        pthread_mutex_unlock(&logger.lock);
        bool hold = disk_is_asleep();
        pthread_mutex_lock(&logger.lock);
        /* The disk may have gone to sleep before a message that came meanwhile, so ask again. */
        if (hold || logger.has_news)
            return;
    }

    AUTO(writer) Writer lines = logger.queue;
    logger.queue = (Writer){0};
    logger.has_urgent = false;
    if (logger.dropped > 0) {
        AUTO(memory)
        char *note = xasprintf("%" PRIu64 " messages were dropped.", logger.dropped);
        put_line(&lines, logger.target.style, LEVEL_WARNING, note);
        logger.dropped = 0;
    }
    pthread_mutex_unlock(&logger.lock);
    log_target_write(&logger.target, lines.data, lines.size);
    pthread_mutex_lock(&logger.lock);
}

static void *run(void *unused)
{
    pthread_mutex_lock(&logger.lock);
    while (!logger.is_stopping || logger.queue.size > 0) {
        if (!logger.has_news && !logger.is_stopping)
            cond_wait_until(&logger.changed, &logger.lock,
                            logger.queue.size > 0 ? clock_running_ms() + RECHECK_MS : NEVER);
        if (logger.queue.size > 0)
            write_queue_if_allowed();
    }
    pthread_mutex_unlock(&logger.lock);
    return unused;
}

void logger_start(const DaemonOptions *options, const LogTarget *target, bool is_first)
{
    logger.target = *target;

    tzset(); /* reads its file now, so that no message has to */
    logger.foreground = options->foreground;
    logger.is_starting = is_first && !logger.target.is_stderr;
    logger.has_trouble = logger.is_stopping = false;
    logger.thread = thread_start("log", run, NULL);
    log_set_level(options->settings.log.level);
    log_set_sink(enqueue);
}

void logger_end_startup(bool mounted)
{
    pthread_mutex_lock(&logger.lock);
    AUTO(writer) Writer trouble = logger.startup_trouble;
    logger.startup_trouble = (Writer){0};
    logger.is_starting = false;
    logger.has_trouble &= mounted; /* the user sees why a start failed, and needs no file */
    pthread_mutex_unlock(&logger.lock);

    log_target_write(&(LogTarget){.fd = STDERR_FILENO}, trouble.data, trouble.size);
    if (mounted && !logger.foreground)
        dup2(logger.target.fd, STDERR_FILENO);
}

void logger_watch_disk(DiskAsleep *asleep, void *context)
{
    pthread_mutex_lock(&logger.watch_lock);
    logger.asleep = asleep;
    logger.context = context;
    pthread_mutex_unlock(&logger.watch_lock);
}

void logger_keep(void)
{
    pthread_mutex_lock(&logger.lock);
    logger.has_trouble = true;
    pthread_mutex_unlock(&logger.lock);
}

const char *logger_location(void)
{
    return logger.target.location;
}

bool logger_stop(void)
{
    pthread_mutex_lock(&logger.lock);
    logger.is_stopping = true;
    logger.target.is_disposable &= !logger.has_trouble;
    pthread_cond_signal(&logger.changed);
    pthread_mutex_unlock(&logger.lock);

    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += STOP_WAIT_S;
    if (pthread_timedjoin_np(logger.thread, NULL, &deadline) != 0)
        return false;
    log_set_sink(NULL);
    log_target_close(&logger.target);
    return true;
}
