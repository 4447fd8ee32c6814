"""What every `Space` promises. A new one adds a subclass that builds it on a domain of volume 2."""

import numpy as np
import pytest

from gmgn_problems.spaces import Grid, Mesh, Points, Sites
from tests.truth import box_mesh

AXES = [np.linspace(1, 3, 21), np.linspace(0, 1, 17) ** 1.5]


class SpaceContract:
    def space(self):
        raise NotImplementedError

    def test_the_shapes_agree_and_the_bounds_hold_the_points(self):
        space = self.space()
        assert space.points.shape == (np.prod(space.shape), space.dim)
        assert space.inside.shape == space.volumes.shape == (space.size,)
        assert ((space.bounds[:, 0] <= space.points) & (space.points <= space.bounds[:, 1])).all()

    def test_the_volumes_share_out_the_domain(self):
        space = self.space()
        np.testing.assert_array_equal(space.volumes > 0, space.inside)
        assert space.volumes.min() >= 0 and space.volumes.sum() == pytest.approx(2)

    @pytest.mark.parametrize("on_a_grid", [True, False])
    def test_interpolation_keeps_a_linear_function(self, on_a_grid):
        space, target = self.space(), Grid([np.linspace(1.3, 2.5, 5), np.linspace(0.2, 0.7, 4)])
        target = target if on_a_grid else Points(target.points[::3], target)
        slopes = np.array([[1, -2], [3, 0.5]])
        moved = space.interpolate(4 + space.points @ slopes, target)
        np.testing.assert_allclose(moved, 4 + target.points @ slopes, atol=1e-9)

    def test_it_tells_its_own_points_from_others(self):
        assert self.space().has_points_of(self.space())
        assert not self.space().has_points_of(Grid([axis + 0.1 for axis in AXES]))
        assert not self.space().has_points_of(Points(np.ones((3, 2)), Grid(AXES)))


class TestGrid(SpaceContract):
    def space(self):
        return Grid(AXES)


class TestMaskedGrid(SpaceContract):
    def space(self):
        x = np.linspace(0, 4, 40)
        return Grid([x, AXES[1]], np.add.outer((x > 0.95) & (x < 3), np.zeros(17, bool)))

    def test_the_volumes_share_out_the_domain(self):
        """A mask knows its boundary to within a cell."""
        space = self.space()
        np.testing.assert_array_equal(space.volumes > 0, space.mask.ravel())
        assert space.volumes.sum() == pytest.approx(2, abs=0.1)


class TestMesh(SpaceContract):
    def space(self):
        nodes, cells = box_mesh(9)
        return Mesh.checked(nodes * [2, 1] + [1, 0], cells)


class TestBarePoints(SpaceContract):
    def space(self):
        return Mesh.checked(box_mesh(17)[0] * [2, 1] + [1, 0])


class TestValuesOnCells(SpaceContract):
    def space(self):
        nodes, cells = box_mesh(9)
        return Mesh.on_cells(nodes * [2, 1] + [1, 0], cells)


class TestPoints(SpaceContract):
    def space(self):
        return Points(np.random.default_rng(0).random((90, 2)) * [2, 1] + [1, 0], Grid(AXES))


class TestSites(SpaceContract):
    def space(self):
        return Sites(TestPoints().space().points, Grid(AXES).bounds)
