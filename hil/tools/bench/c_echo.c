/* Both ends of the C echo. c_echo.py joins the bus, and hands over its descriptors and frames. */
#define _GNU_SOURCE
#include <poll.h>
#include <stdint.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_S 1000000000
#define PATIENCE_NS (5 * (int64_t)NS_PER_S)
#define ID_BYTES 4
#define BUFFER_BYTES 2048

/* `_End` in c_echo.py has the same fields. */
struct end {
    int64_t period_ns;
    int64_t lead_ns;   /* How long it polls before a frame is due, */
    int64_t linger_ns; /* and how long after that at most. */
    char *frames;      /* A step's measurements and then the answer, as the bus carries them. */
    const int *write_fds;
    int write_fd_count, read_fd;
    int stop_fd; /* Readable once a signal has come. */
    int frame_count, frame_bytes, id_offset, data_offset;
};

/* A frame's eight bytes. The answer repeats them. */
struct data {
    uint32_t step;
    uint32_t next_due_us; /* On the host's clock, wrapping. No slip then misleads the answerer. */
};

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * NS_PER_S + now.tv_nsec;
}

static char *frame(const struct end *end, int index) {
    return end->frames + index * end->frame_bytes;
}

/* A frame that finds no room is lost, as a node's is. */
static void send_frame(const struct end *end, int index, struct data data) {
    memcpy(frame(end, index) + end->data_offset, &data, sizeof data);
    for (int i = 0; i < end->write_fd_count; i++) {
        ssize_t written = write(end->write_fds[i], frame(end, index), end->frame_bytes);
        (void)written;
    }
}

/* Whether `heard` has the ID of our frame `index`. If so, this fills in `data`. */
static int is_frame(const struct end *end, const char *heard, int index, struct data *data) {
    if (memcmp(heard + end->id_offset, frame(end, index) + end->id_offset, ID_BYTES))
        return 0;
    memcpy(data, heard + end->data_offset, sizeof *data);
    return 1;
}

/* Sleeps at most `sleep_ns` for frames. Returns the bytes read, or -1 if it is time to stop. */
static int receive(const struct end *end, char *buffer, int64_t sleep_ns) {
    struct pollfd fds[] = {{end->read_fd, POLLIN, 0}, {end->stop_fd, POLLIN, 0}};
    struct timespec timeout = {0, 0};
    if (sleep_ns > 0)
        timeout = (struct timespec){sleep_ns / NS_PER_S, sleep_ns % NS_PER_S};
    if (ppoll(fds, sleep_ns > 0 ? 2 : 1, &timeout, NULL) <= 0)
        return 0;
    if (fds[1].revents)
        return -1;
    return read(end->read_fd, buffer, BUFFER_BYTES - BUFFER_BYTES % end->frame_bytes);
}

/* Answers each step's last measurement, until a signal comes. */
void answer(const struct end *end) {
    char buffer[BUFFER_BYTES];
    int64_t due_ns = 0;
    for (;;) {
        int64_t left_ns = due_ns - now_ns();
        int is_expected = left_ns > -end->linger_ns && end->lead_ns;
        int bytes = receive(end, buffer, is_expected ? left_ns - end->lead_ns : PATIENCE_NS);
        if (bytes < 0)
            return;
        struct data data;
        for (int at = 0; at < bytes; at += end->frame_bytes)
            if (is_frame(end, buffer + at, end->frame_count - 2, &data)) {
                send_frame(end, end->frame_count - 1, data);
                int64_t now_us = now_ns() / 1000;
                due_ns = (now_us + (int32_t)(data.next_due_us - (uint32_t)now_us)) * 1000;
            }
    }
}

/* Notes when answers to the first `asked` steps are read. Returns as `receive` does. */
static int hear(const struct end *end, int64_t sleep_ns, int64_t *heard_ns, uint32_t asked) {
    char buffer[BUFFER_BYTES];
    int bytes = receive(end, buffer, sleep_ns);
    int64_t read_ns = bytes > 0 ? now_ns() : 0;
    struct data data;
    for (int at = 0; at < bytes; at += end->frame_bytes)
        if (is_frame(end, buffer + at, end->frame_count - 1, &data) && data.step < asked)
            heard_ns[data.step] = read_ns;
    return bytes;
}

/* Keeps its pace whether or not answers come, as the plant does, so a stall of the other end makes
 * as many of them late. `heard_ns` stays 0 for a step without one. Returns -1 if it was stopped. */
int ask(const struct end *end, uint32_t steps, int64_t *sent_ns, int64_t *heard_ns) {
    int64_t due_ns = now_ns(), left_ns;
    for (uint32_t step = 0; step < steps; step++) {
        due_ns += end->period_ns;
        do {
            if (hear(end, due_ns - end->lead_ns - now_ns(), heard_ns, step) < 0)
                return -1;
        } while ((left_ns = due_ns - now_ns()) > 0);
        if (-left_ns > end->period_ns) /* The schedule slips, and no burst of steps catches up. */
            due_ns -= left_ns;
        struct data data = {step, (uint32_t)((due_ns + end->period_ns) / 1000)};
        for (int index = 0; index < end->frame_count - 2; index++)
            send_frame(end, index, data);
        sent_ns[step] = now_ns();
        send_frame(end, end->frame_count - 2, data);
        while (!heard_ns[step] && now_ns() - sent_ns[step] < end->linger_ns)
            hear(end, 0, heard_ns, step + 1);
    }
    while (!heard_ns[steps - 1] && (left_ns = due_ns + PATIENCE_NS - now_ns()) > 0)
        if (hear(end, left_ns, heard_ns, steps) < 0)
            return -1;
    return 0;
}
