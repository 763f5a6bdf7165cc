"""Characters that are frequent in Chinese, Japanese and Korean tables of tests.

Almost any two bytes are some character in each of these encodings. Real text differs from such
noise in that it keeps to a few hundred. The lists are written by a model, not counted from a
corpus. A character that is missing only makes a reading a little less likely.
"""

_SHARED_HAN = (
    "的一是不了在有人中大上下左右前后内外高低小多少新年月日分本文名号值量度力比率面心"
    "方形管柱梁板壁厚直径半空角矩截材料混凝土水泥砂石筋焊接屈服抗拉弯曲剪切扭偏荷重承"
    "限破模性能塑位移挠鼓裂孔端部底口片套型式法果算均平差最初始第次序列表据格尺寸等准"
    "程工建筑构造房屋框架桥道路基桩墙支座震地速加波期周反复循往定失效用作者学院校研究"
    "所公司局室国家北南西京海天津山河江川州安大合成配含件体系数参考注明正常普通自密再"
    "生薄短细粗强全无未有及和与或以为于对各同相比其此可需要主化理物特点元因子目标原因"
    "出入行发展制度情况完好良否真空火温耐久腐蚀冲击疲徐收缩膨填充缺陷肋栓螺立棱芯截距"
    "王李刘陈杨黄赵吴周徐孙朱胡郭何林罗高郑韩唐冯蔡曹田木村井藤野松伟明志文永宏"
)
_SIMPLIFIED = (
    "编试验钢圆长宽轴压载极应变弹约类别组备说单时间来结构设计规范级实测刚劲层节连线纵"
    "横铝锈纤维状态坏损伤华东广庆龙张马个这们产区图项总积质记录献样块径边预顶两双滞环"
)
_TRADITIONAL_AND_JAPANESE = (
    "編號試驗験體鋼圓円長寬幅軸壓圧載極應応變変彈弾約類別組備註說單単時間來結構設計規"
    "範級實実測剛勁層節連線縱橫狀態壞壊損傷華東廣臺台灣張陳劉楊黃趙吳個這產區圖項總積"
    "質記錄獻樣徑邊預頂兩雙強彎樑橋樁牆數係參稱學國與為無對斷断降伏挫番供種終曲鉄鐵"
)
_HANGUL = (
    "가각간갈감강같개거건검것게격견결경계고곡골공과관괴교구국굴권균그극근금기길김께나"
    "난남내너년노높누는능니다단당대더데도동두둥드들등디라락란량러력련렬령례로록론료류"
    "률르른를름리림립마만말매면명모목무문물미민바박반발방배백버번법벽변별보복본부분브"
    "비사산상새생서석선설성세소속손송수순스슬시식신실심아안압앙액약양어업없에여역연열"
    "영예오온와외요용우운울원위유율으은을음응의이인일임입있자작잔장재저적전절점접정제"
    "조종좌주준중증지직진질차착참처천철체초총최추축출충측층치콘크탄태터토통트특파판편"
    "평포폭표푸품프플피하학한할함합항해행향험현형호홍화확환황회횡효후휨희힘"
)

FREQUENT = frozenset(_SHARED_HAN + _SIMPLIFIED + _TRADITIONAL_AND_JAPANESE + _HANGUL)
