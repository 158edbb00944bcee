# Guides: the log chance that the rest of a chain can reach its fixed end. They steer trials and are
# always finite, so their errors cost acceptance, never exactness.


cdef void add_tether_guide(
    const TetherGuide* guide, const double* origin, const double* end, Batch points, double* out
) noexcept nogil:
    """The formula of `priors.tether.TetherGuide`."""
    cdef vec x, y = splat(0.0), row, column, cell, near, far
    cdef V3 r, ahead, bond
    cdef int v
    for v in range(vectors(points.count)):
        r = load_site(points, 0, v * LANES)
        ahead = minus(splat3(end), r)
        x = (dot(ahead, ahead) - guide.nearest_square) * guide.rows_per_square
        row = v_whole(clamp(x, 0, guide.rows - 2))
        cell = row * <double>guide.columns
        if guide.columns > 2:  # otherwise the tilt does not matter
            bond = minus(r, splat3(origin))
            y = 1.0 - dot(bond, ahead) * v_rsqrt(dot(bond, bond) * dot(ahead, ahead) + 1e-300)
            y = clamp(v_sqrt(y) * guide.columns_per_tilt, 0, guide.columns - 1)
            column = v_whole(clamp(y, 0, guide.columns - 2))
            cell = cell + column
            y = y - column
        near = gather(guide.logs, cell)
        far = gather(guide.logs + guide.columns, cell)
        if guide.columns > 2:
            near = near + y * (gather(guide.logs + 1, cell) - near)
            far = far + y * (gather(guide.logs + guide.columns + 1, cell) - far)
        add_to(out + v * LANES, near + (x - row) * (far - near))


cdef inline void find_pose(V3 end, V3 heading, vec* pose) noexcept nogil:
    """Five numbers for an end and its heading, given in a bond's frame; mirror images share them."""
    cdef vec inverse = v_rsqrt(dot(end, end))
    pose[0] = dot(end, end) * inverse
    end = times(inverse, end)
    pose[1] = end.z
    pose[2] = v_abs(angle_of(end.x, end.y))
    pose[3] = dot(end, heading)
    pose[4] = angle_of(heading.z - end.z * pose[3], sign_of(end.y) * (end.x * heading.y - end.y * heading.x))


cdef void pose_coordinates(Batch ends, Batch out) noexcept nogil:
    cdef vec pose[5]
    cdef int v, j
    for v in range(vectors(ends.count)):
        find_pose(load_site(ends, 0, v * LANES), load_site(ends, 1, v * LANES), pose)
        for j in range(5):
            store(out.x + j * out.stride + v * LANES, pose[j])


cdef void add_pose_guide(
    const PoseGuide* guide, const Frame* frame, const double* end, const double* heading,
    Batch points, double* out
) noexcept nogil:
    """Look up the pose of the end, as the bond to each point's first site sees it."""
    cdef Frames frames = splat_frame(frame)
    cdef vec pose[5]
    cdef vec cells[TOGETHER]
    cdef vec place, cell, excess
    cdef Axes axes
    cdef V3 r
    cdef int v, j
    for v in range(vectors(points.count)):
        r = load_site(points, 0, v * LANES)
        axes.z = unit(minus(r, frames.origin))
        axes.y = direction_of(cross(frames.axes.z, axes.z))
        axes.x = cross(axes.y, axes.z)
        find_pose(to_local(axes, minus(splat3(end), r)), to_local(axes, splat3(heading)), pose)
        cell = splat(0.0)
        excess = splat(0.0)
        for j in range(5):
            place = (pose[j] - guide.low[j]) * guide.bins_per_unit[j]
            excess = excess + v_max(v_abs(place - 0.5 * guide.bins[j]) - 0.5 * guide.bins[j], splat(0.0))
            cell = cell * <double>guide.bins[j] + v_whole(clamp(place, 0, guide.bins[j] - 1))
        # Outside the table the guide falls steadily, which leads a lost chain back.
        add_to(out + v * LANES, -2.0 * excess)
        # Reading the table misses the cache, so several reads are started together.
        cells[v % TOGETHER] = cell
        if (v + 1) % TOGETHER == 0 or v + 1 == vectors(points.count):
            for j in range(v - v % TOGETHER, v + 1):
                add_to(out + j * LANES, -guide.unit * gather_byte(guide.penalties, cells[j % TOGETHER]))
