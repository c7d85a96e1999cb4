/* Sends INSTREAM uploads to a clamd socket as fast as it answers, one connection for each.
 *
 *   load SOCKET CLIENTS SECONDS BODIES MARK
 *
 * BODIES holds the uploads, 64 KB each. A serial number makes every one distinct, so that no cache can answer, and
 * one in a hundred carries MARK and must be detected. Prints the uploads answered and the seconds that took.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum { BODY_BYTES = 64 * 1024, STAMP_BYTES = 96, MARK_EVERY = 100, MAX_CLIENTS = 1000 };

static struct sockaddr_un address = {.sun_family = AF_UNIX};
static char *bodies, *mark;
static unsigned long body_count;
static atomic_ulong sent;
static double start, duration;

static void need(int ok, const char *what) {
    if (!ok) {
        fprintf(stderr, "load: failed: %s\n", what);
        exit(2);
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void upload(unsigned long serial) {
    int marked = serial % MARK_EVERY == 0;
    char stamp[STAMP_BYTES], reply[512] = "";
    int used = snprintf(stamp, sizeof stamp, " %f-%lu %s", start, serial, marked ? mark : "");
    need(used < STAMP_BYTES, "the mark is too long");
    memset(stamp + used, ' ', STAMP_BYTES - used);
    uint32_t length = htonl(BODY_BYTES), end = 0;
    struct iovec parts[] = {
        {"zINSTREAM", 10}, {&length, 4}, {bodies + serial % body_count * BODY_BYTES, BODY_BYTES - STAMP_BYTES},
        {stamp, STAMP_BYTES}, {&end, 4},
    };
    int server = socket(AF_UNIX, SOCK_STREAM, 0);
    need(server >= 0 && !connect(server, (struct sockaddr *)&address, sizeof address), "connect");
    need(writev(server, parts, 5) == BODY_BYTES + 18, "send");
    for (ssize_t have = 0, count; !have || reply[have - 1]; have += count)
        need((count = read(server, reply + have, sizeof reply - 1 - have)) > 0, "read the reply");
    close(server);
    need(marked ? strstr(reply, " FOUND") != NULL : !strcmp(reply, "stream: OK"), reply);
}

static void *client(void *unused) {
    do
        upload(sent++);
    while (now() < start + duration);
    return unused;
}

int main(int argc, char **argv) {
    need(argc == 6 && strlen(argv[1]) < sizeof address.sun_path, "usage: load SOCKET CLIENTS SECONDS BODIES MARK");
    strcpy(address.sun_path, argv[1]);
    int clients = atoi(argv[2]);
    duration = atof(argv[3]);
    mark = argv[5];
    struct stat status;
    FILE *in = fopen(argv[4], "r");
    need(in && !fstat(fileno(in), &status) && (body_count = status.st_size / BODY_BYTES), argv[4]);
    need((bodies = malloc(status.st_size)) && fread(bodies, status.st_size, 1, in) == 1, argv[4]);
    need(clients >= 1 && clients <= MAX_CLIENTS, "the number of clients");

    pthread_t threads[MAX_CLIENTS];
    start = now();
    for (int at = 0; at < clients; at++)
        need(!pthread_create(&threads[at], NULL, client, NULL), "start a client");
    for (int at = 0; at < clients; at++)
        pthread_join(threads[at], NULL);
    printf("%lu %f\n", (unsigned long)sent, now() - start);
    return 0;
}
