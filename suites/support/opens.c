/* Opens files as an unprivileged user, for the guard's suite and benchmark.
 *
 *   opens time FILE COUNT       prints the median microseconds of one open
 *   opens race DIR COUNT MARK   prints how many opens began after a writer's close, and how many of them succeeded
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { NOBODY = 65534, OPENERS = 2 };

static char path[4096];
static long rounds;
static atomic_int is_closed;
static atomic_long late, succeeded;
static pthread_barrier_t barrier;

static void need(int holds, const char *what) {
    if (!holds) {
        perror(what);
        exit(1);
    }
}

static double microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void time_opens(const char *file, long count) {
    double *took = calloc(count, sizeof *took);
    need(took != NULL, "calloc");
    for (long i = 0; i < count; i++) {
        double start = microseconds();
        int fd = open(file, O_RDONLY);
        took[i] = microseconds() - start;
        need(fd >= 0, file);
        close(fd);
    }
    qsort(took, count, sizeof *took, ascending);
    printf("%.2f\n", took[count / 2]);
}

/* In each round it opens the file again and again while that is written, and once more after the close. */
static void *opener(void *unused) {
    for (long round = 0; round < rounds; round++) {
        pthread_barrier_wait(&barrier);
        for (int was_closed = 0; !was_closed; sched_yield()) {
            was_closed = is_closed;
            int fd = open(path, O_RDONLY);
            need(fd >= 0 || errno == EPERM || (errno == ENOENT && !was_closed), path);
            late += was_closed;
            succeeded += was_closed && fd >= 0;
            if (fd >= 0) close(fd);
        }
        pthread_barrier_wait(&barrier);
    }
    return unused;
}

static void write_file(const char *content) {
    int fd = open(path, O_WRONLY | O_CREAT, 0644);
    ssize_t length = strlen(content);
    need(fd >= 0 && write(fd, content, length) == length && close(fd) == 0, path);
}

/* Every other file starts clean, and is overwritten with as many infected bytes. */
static void race(const char *directory, long count, const char *mark) {
    pthread_t threads[OPENERS];
    char *harmless = strdup(mark);
    memset(harmless, '.', strlen(mark));
    rounds = (count + OPENERS - 1) / OPENERS;
    pthread_barrier_init(&barrier, NULL, OPENERS + 1);
    for (int i = 0; i < OPENERS; i++) need(!pthread_create(&threads[i], NULL, opener, NULL), "pthread_create");
    for (long round = 0; round < rounds; round++) {
        snprintf(path, sizeof path, "%s/race-%ld", directory, round);
        is_closed = 0;
        if (round % 2) write_file(harmless);
        pthread_barrier_wait(&barrier);
        write_file(mark);
        is_closed = 1;
        pthread_barrier_wait(&barrier);
        need(unlink(path) == 0, path);
    }
    for (int i = 0; i < OPENERS; i++) pthread_join(threads[i], NULL);
    printf("%ld %ld\n", (long)late, (long)succeeded);
}

int main(int count, char **arguments) {
    need(setgid(NOBODY) == 0 && setuid(NOBODY) == 0, "setuid");
    if (count == 4 && !strcmp(arguments[1], "time")) {
        time_opens(arguments[2], atol(arguments[3]));
    } else if (count == 5 && !strcmp(arguments[1], "race")) {
        race(arguments[2], atol(arguments[3]), arguments[4]);
    } else {
        fputs("usage: opens time FILE COUNT, or opens race DIR COUNT MARK\n", stderr);
        return 2;
    }
}
